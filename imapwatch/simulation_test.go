package imapwatch_test

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/imaphook/imaphook/db"
)

// The simulation runs the real watcher and the real store in virtual time, against
// a scripted server that lies, a network that breaks and a process that restarts.
// The generator makes a history from a seed, the world plays its steps, and the
// model says which events are due. A history can be saved as a script.

var (
	simSeed      = flag.Uint64("sim.seed", 1, "the first history of the simulation")
	simHistories = flag.Int("sim.histories", 300, "how many histories the simulation runs")
	simTrace     = flag.Bool("sim.trace", false, "print each history, with the IMAP dialogue")
	simSave      = flag.String("sim.save", "", "a directory in which to save each history that fails, as a script")
)

// historiesPerStore share a store, as accounts of their own, since opening one takes longer than a history.
const historiesPerStore = 100

func TestSimulation(t *testing.T) {
	t.Parallel()
	failed := 0
	for first, end := *simSeed, *simSeed+uint64(*simHistories); first < end; first += historiesPerStore {
		inVirtualTime(t, func(t *testing.T, store *db.Store) {
			for seed := first; seed < min(first+historiesPerStore, end); seed++ {
				history, err := generate(t, store, fmt.Sprint(seed), seed, traceOutput(t))
				if err == nil {
					continue
				}
				failed++
				if failed <= 30 {
					fmt.Fprintf(t.Output(), "history %d: %v\n", seed, err)
					save(t, history)
				}
			}
		})
	}
	if failed > 0 {
		t.Errorf("%d of %d histories failed; replay one with -sim.seed N -sim.histories 1 -sim.trace", failed, *simHistories)
	}
}

func traceOutput(t *testing.T) io.Writer {
	if *simTrace {
		return t.Output()
	}
	return io.Discard
}

func save(t *testing.T, history script) {
	t.Helper()
	if *simSave == "" {
		return
	}
	path := filepath.Join(*simSave, fmt.Sprint(history.setup.Seed, ".jsonl"))
	if err := os.WriteFile(path, []byte(history.String()), 0o600); err != nil {
		t.Error(err)
	}
}

// These histories turn on coincidences that a short run does not meet.
func TestSimulationOfRareHistories(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob("testdata/histories/*.jsonl")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found %d histories: %v", len(paths), err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".jsonl"), func(t *testing.T) {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			inVirtualTime(t, func(t *testing.T, store *db.Store) {
				if err := replay(t, store, string(text), traceOutput(t)); err != nil {
					t.Error(err)
				}
			})
		})
	}
}

// replay plays a script, and returns the first way in which it went wrong.
func replay(t *testing.T, store *db.Store, text string, trace io.Writer) error {
	history, err := readScript(strings.NewReader(text))
	if err != nil {
		return err
	}
	s := newSimulation(t, store, "replay", history.setup, trace)
	for _, next := range history.steps {
		s.play(next)
	}
	return s.finish()
}

func TestSimulationReplaysASeedAndItsScript(t *testing.T) {
	t.Parallel()
	inVirtualTime(t, func(t *testing.T, store *db.Store) {
		var first, again, replayed strings.Builder
		history, _ := generate(t, store, "first", 7, &first) // TestSimulation judges it.
		_, _ = generate(t, store, "again", 7, &again)
		_ = replay(t, store, history.String(), &replayed)
		want := eventLines(first.String())
		for _, got := range [][]string{eventLines(again.String()), eventLines(replayed.String())} {
			if len(want) == 0 || !slices.Equal(got, want) {
				t.Errorf("one history gave two lists of events:\n%q\n%q", got, want)
			}
		}
	})
}

func eventLines(trace string) []string {
	return slices.DeleteFunc(strings.Split(trace, "\n"), func(line string) bool { return !strings.Contains(line, " event ") })
}

func inVirtualTime(t *testing.T, run func(*testing.T, *db.Store)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		store, err := db.Open(t.Context(), db.Options{Location: filepath.Join(t.TempDir(), "state.db"), EncryptionKey: "a key for tests only"})
		if err != nil {
			t.Fatal(err)
		}
		defer store.Close()
		run(t, store)
	})
}
