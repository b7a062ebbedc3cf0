package testbed

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
)

// Secret signs a Daemon's callbacks, unless its settings name another.
const Secret = "a-secret-for-signing-callbacks"

var (
	fixedAddress  = regexp.MustCompile(`(?m)^listen: *([\d.]+:[1-9]\d*)`)
	warningLine   = regexp.MustCompile(`level(?:=|":")(?:WARN|ERROR)`)
	loggedAddress = regexp.MustCompile(`started.*listen(?:=|":")([\d.]+:\d+)`)
)

// Daemon is a folder with a configuration file, and the `imaphook run` that is
// started in it, any number of times. A test that fails shows the end of the log.
type Daemon struct {
	Dir    string   // the working folder, where the store is by default
	Config string   // the path of the file
	Env    []string // added to the environment of the daemon and of commands
	Under  []string // a command that execs the daemon, such as prlimit with its flags

	t       TB
	binary  *Binary
	process *process
	address string
	earlier string // the log of the runs before the present one
}

// Daemon writes a configuration, as Configure does, and starts nothing.
func (b *Binary) Daemon(t TB, settings ...string) *Daemon {
	t.Helper()
	dir := tempDir(t)
	d := &Daemon{Dir: dir, Config: filepath.Join(dir, "config.yaml"), t: t, binary: b}
	d.Configure(settings...)
	t.Cleanup(func() {
		if test, ok := t.(reporter); ok && test.Failed() {
			test.Logf("the end of the daemon's log:\n%s", d.tail())
		}
	})
	return d
}

type reporter interface {
	Failed() bool
	Logf(format string, args ...any)
}

// Account returns an item for the list under "accounts:": a mailbox behind a
// loopback port, with more keys such as "watch: poll".
func Account(id string, port int, box *Mailbox, more ...string) string {
	imap := fmt.Sprintf("imap: {host: %s, port: %d, tls: none, username: %q, password: %q}", loopback, port, box.User, box.Password)
	return item(id, imap, more)
}

// Webhook returns an item for the list under "webhooks:", with more keys such as "format: nylas".
func Webhook(id, url string, more ...string) string {
	return item(id, fmt.Sprintf("callback_url: %q", url), more)
}

// PullWebhook is Webhook for one whose deliveries are fetched.
func PullWebhook(id string, more ...string) string { return item(id, "pull: true", more) }

func item(id, first string, more []string) string {
	return strings.Join(append([]string{"  - id: " + id, first}, more...), "\n    ")
}

// Configure replaces the file with lines of YAML. Unless they say otherwise the
// daemon signs with Secret and listens on a port that is new at each start.
func (d *Daemon) Configure(settings ...string) {
	d.t.Helper()
	text := strings.Join(settings, "\n") + "\n"
	for _, standard := range [][2]string{{"listen:", address(0)}, {"secret:", Secret}} {
		if !strings.Contains("\n"+text, "\n"+standard[0]) {
			text += standard[0] + " " + standard[1] + "\n"
		}
	}
	must(d.t, "write the configuration", os.WriteFile(d.Config+".new", []byte(text), 0o600))
	must(d.t, "replace the configuration", os.Rename(d.Config+".new", d.Config))
}

// Launch starts the process and waits for nothing.
func (d *Daemon) Launch() {
	d.t.Helper()
	text, err := os.ReadFile(d.Config)
	must(d.t, "read the configuration", err)
	d.earlier, d.address = d.Log(), firstGroup(fixedAddress, string(text))
	line := slices.Concat(d.Under, []string{d.binary.Path, "run", "--config", d.Config})
	cmd := exec.Command(line[0], line[1:]...)
	cmd.Dir, cmd.Env = d.Dir, append(os.Environ(), d.Env...)
	d.process = start(d.t, cmd, syscall.SIGKILL)
}

// Start launches the daemon and waits until it is ready.
func (d *Daemon) Start() *Daemon {
	d.t.Helper()
	d.Launch()
	d.Until("/readyz", d.Ready)
	return d
}

// Until is like the function Until, but gives up as soon as the daemon has ended.
func (d *Daemon) Until(what string, holds func() bool) {
	d.t.Helper()
	if !eventually(func() bool { return !d.Running() || holds() }) {
		d.t.Fatalf("waited %v for %s; the log ends:\n%s", patience, what, d.tail())
	}
	if !d.Running() && !holds() {
		d.t.Fatalf("the daemon ended (%v) before %s; the log ends:\n%s", d.process.cmd.ProcessState, what, d.tail())
	}
}

// URL returns the address of a path on the running daemon. Where the settings
// name no port it is read from the log, which must be at level info or debug.
func (d *Daemon) URL(path string) string {
	if d.address == "" {
		d.address = firstGroup(loggedAddress, d.process.output.String())
	}
	return "http://" + cmp.Or(d.address, address(0)) + path
}

func firstGroup(pattern *regexp.Regexp, text string) string {
	if match := pattern.FindStringSubmatch(text); match != nil {
		return strings.Clone(match[1])
	}
	return ""
}

// Get requests a path on a connection of its own. With no answer, the status is 0 and the body says why.
func (d *Daemon) Get(path string) (status int, body string) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(d.URL(path))
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(text)
}

// Ready reports whether /readyz answers 200.
func (d *Daemon) Ready() bool {
	status, _ := d.Get("/readyz")
	return status == http.StatusOK
}

// Running reports whether the process is there.
func (d *Daemon) Running() bool { return d.process != nil && d.process.running() }

// PID returns the id of the latest process.
func (d *Daemon) PID() int { return d.process.cmd.Process.Pid }

// Signal sends the process a signal.
func (d *Daemon) Signal(signal syscall.Signal) {
	d.t.Helper()
	must(d.t, "signal the daemon", d.process.cmd.Process.Signal(signal))
}

// Reload sends SIGHUP and waits until the log says that the file was applied or refused.
func (d *Daemon) Reload() {
	d.t.Helper()
	before := strings.Count(d.Log(), "reloaded")
	d.Signal(syscall.SIGHUP)
	d.Until("the reload", func() bool { return strings.Count(d.Log(), "reloaded") > before })
}

// Wait waits for the process to end and returns its exit status, or -1 if a signal ended it.
func (d *Daemon) Wait() int {
	d.t.Helper()
	d.Until("the daemon to end", func() bool { return !d.Running() })
	return d.process.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and fails the test unless the daemon ends with status 0.
func (d *Daemon) Stop() {
	d.t.Helper()
	d.Signal(syscall.SIGTERM)
	if d.Wait() != 0 {
		d.t.Fatalf("after SIGTERM: %v; the log ends:\n%s", d.process.cmd.ProcessState, d.tail())
	}
}

// Kill sends SIGKILL, if the process is there, and waits for its end.
func (d *Daemon) Kill() { d.process.stop() }

// Log returns all that the daemon has written, over all its runs.
func (d *Daemon) Log() string {
	if d.process == nil {
		return ""
	}
	return d.earlier + d.process.output.String()
}

// WaitLog waits until the log of the present run holds text.
func (d *Daemon) WaitLog(text string) {
	d.t.Helper()
	d.Until(fmt.Sprintf("%q in the log", text), func() bool { return d.process.said(text) })
}

// tail returns the last lines of the log, after the last warnings and errors before them.
func (d *Daemon) tail() string {
	last := func(lines []string, n int) int { return max(0, len(lines)-n) }
	lines := strings.Split(d.Log(), "\n")
	end := last(lines, 20)
	warnings := slices.DeleteFunc(slices.Clone(lines[:end]), func(line string) bool { return !warningLine.MatchString(line) })
	return strings.Join(append(warnings[last(warnings, 20):], lines[end:]...), "\n")
}

// Run runs another command on the daemon's configuration.
func (d *Daemon) Run(args ...string) Result {
	d.t.Helper()
	return d.binary.Run(d.t, d.Dir, append([]string{"IMAPHOOK_CONFIG=" + d.Config}, d.Env...), args...)
}

// Do is Run for a command that must succeed. It returns the standard output.
func (d *Daemon) Do(args ...string) string {
	d.t.Helper()
	result := d.Run(args...)
	if result.Status != 0 {
		d.t.Fatalf("imaphook %s: exit status %d\n%s", strings.Join(args, " "), result.Status, result.Stderr)
	}
	return result.Stdout
}
