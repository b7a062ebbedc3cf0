package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

// outlast takes a running daemon through a time in which it cannot write,
// with deliveries owed from before it and mail arriving in it.
func (d *desk) outlast(cause string, begin, end func()) {
	d.t.Helper()
	d.answer(http.StatusInternalServerError)
	d.mail("INBOX", 5)
	d.Until("five deliveries to be owed", func() bool { return gauge(d.t, d.Daemon, "imaphook_backlog") == 5 })

	begin()
	d.answer(http.StatusOK)
	d.mail("INBOX", 20)
	d.Until("/readyz to blame the database", func() bool {
		d.mail("INBOX", 1) // On a full disk, the store goes on until its log has no room either.
		status, body := d.Get("/readyz")
		return status == http.StatusServiceUnavailable && strings.Contains(body, "database")
	})
	d.WaitLog("the database is failing")
	d.WaitLog(cause)
	if d.Under == nil { // Else the store is in a namespace that a command cannot see.
		d.Until("status to tell of it", func() bool { return strings.Contains(d.Run("status").Stdout, "The database, since") })
	}
	if status, body := d.Get("/healthz"); status != http.StatusOK {
		d.t.Errorf("/healthz asks for a restart, which would not help: %d %s", status, body)
	}
	d.mail("INBOX", 20)

	end()
	d.awaitAll()
	d.Until("/readyz", d.Ready)
	d.WaitLog("the database works again")
	d.mail("INBOX", 1)
	d.awaitAll()
	d.Until("an empty backlog", func() bool { return gauge(d.t, d.Daemon, "imaphook_backlog") == 0 })
	d.wantNoRepeats()
}

func TestAFullDisk(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	disk := filepath.Join(d.Dir, "disk")
	succeed(t, os.Mkdir(disk, 0o700))
	// The small disk exists only in the daemon's own mount namespace, and ends with it.
	d.Under = []string{"unshare", "--map-root-user", "--mount", "sh", "-c", `mount -t tmpfs -o size=16m tmpfs "$0" && exec "$@"`, disk}
	if output, err := exec.Command(d.Under[0], append(d.Under[1:], "true")...).CombinedOutput(); err != nil {
		t.Skipf("this system lets no user mount a tmpfs: %v: %s", err, output)
	}
	d.configure(nil, []string{keepTrying}, "database: disk/imaphook.db")
	d.Start()
	root, err := os.OpenRoot(fmt.Sprintf("/proc/%d/root%s", d.PID(), disk))
	succeed(t, err)
	defer root.Close()

	d.outlast("disk is full", func() {
		if err := root.WriteFile("filler", make([]byte, 16<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk gave %v", err)
		}
	}, func() { succeed(t, root.Remove("filler")) })

	copied := t.TempDir()
	succeed(t, os.CopyFS(copied, root.FS()))
	wantIntact(t, filepath.Join(copied, "imaphook.db"))
}

func TestWritesThatTheSystemRefuses(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	prlimit := testbed.Tool(t, "prlimit")
	limitFileSize := func(bytes string) func() {
		return func() {
			succeed(t, exec.Command(prlimit, "--pid", strconv.Itoa(d.PID()), "--fsize="+bytes+":").Run())
		}
	}
	d.Start()
	d.outlast("disk I/O error", limitFileSize("4096"), limitFileSize("unlimited"))
	wantIntact(t, d.store())
}

func TestADatabaseThatAnotherProgramHasLocked(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	d.Start()
	var unlock func()
	d.outlast("database is locked", func() { unlock = lockFile(t, d.store()) }, func() { unlock() })
	wantIntact(t, d.store())
}
