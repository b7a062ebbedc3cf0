package testbed

import (
	"bytes"
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Binary is the imaphook program.
type Binary struct{ Path string }

// Build compiles the program as it is released, which takes seconds: see Shared.
// If IMAPHOOK_TEST_BINARY holds the absolute path of one, that is used instead.
func Build(t TB) *Binary {
	t.Helper()
	if path := os.Getenv("IMAPHOOK_TEST_BINARY"); path != "" {
		_, err := os.Stat(path)
		must(t, "find IMAPHOOK_TEST_BINARY", err)
		return &Binary{path}
	}
	modFile, err := exec.Command("go", "env", "GOMOD").Output()
	must(t, "find the module", err)
	root := filepath.Dir(string(bytes.TrimSpace(modFile)))
	must(t, "list the sources", listSources(root))
	b := &Binary{filepath.Join(tempDir(t), "imaphook")}
	// With the compiler flags of scripts/release, the two share the build cache.
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-o", b.Path, "./cmd/imaphook")
	build.Dir, build.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build imaphook: %v\n%s", err, output)
	}
	return b
}

// listSources opens every folder of the module. The go command caches a test's
// result until something that the test itself opened changes, and it cannot see
// what the compiler reads.
func listSources(root string) error {
	return fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != "." && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Run runs a command in dir to its end, with env added to the environment.
func (b *Binary) Run(t TB, dir string, env []string, args ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, b.Path, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(os.Environ(), env...), &stdout, &stderr
	err := cmd.Run()
	if cmd.ProcessState == nil || !cmd.ProcessState.Exited() {
		t.Fatalf("imaphook %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}
