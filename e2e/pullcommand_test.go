package e2e

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

// pulledMail is more mail than a pipe holds.
const pulledMail = 40

// newPullQueue returns a folder whose store has mail for the webhook "mail". One failed attempt kills an item.
func newPullQueue(t *testing.T) *testbed.Daemon {
	server := shared.Dovecot(t)
	box := server.NewMailbox(t)
	d := shared.Binary(t).Daemon(t, "accounts:", testbed.Account("desk", server.Port, box), "webhooks: [{id: mail, pull: true, include_content: true, retry: []}]")
	d.Do("run", "--once")
	box.Fill("INBOX", pulledMail, func(i int) []byte {
		return testbed.Mail{Subject: fmt.Sprint("mail ", i), Text: strings.Repeat("Some more words.\n", 600)}.Bytes()
	})
	d.Do("run", "--once")
	return d
}

func pullCommand(t *testing.T, d *testbed.Daemon, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), shared.Binary(t).Path, append([]string{"pull", "mail"}, args...)...)
	cmd.Dir = d.Dir
	cmd.Stderr = t.Output()
	return cmd
}

// startPull returns the command, and its output once that has begun.
func startPull(t *testing.T, cmd *exec.Cmd) (*bufio.Reader, io.Closer) {
	reader, writer, err := os.Pipe()
	succeed(t, err)
	t.Cleanup(func() { reader.Close() })
	cmd.Stdout = writer
	succeed(t, cmd.Start())
	succeed(t, writer.Close())
	output := bufio.NewReader(reader)
	_, err = output.Peek(1)
	succeed(t, err)
	return output, reader
}

func wantExit(t *testing.T, cmd *exec.Cmd, status int) {
	t.Helper()
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != status {
		t.Fatalf("%v ended with %v, want the status %d", cmd.Args, err, status)
	}
}

func wantNoFailedAttempt(t *testing.T, d *testbed.Daemon) {
	t.Helper()
	if listed := d.Do("status", "--json"); !strings.Contains(listed, `"waiting": 0`) || !strings.Contains(listed, `"dead": 0`) {
		t.Errorf("not all were delivered:\n%s", listed)
	}
}

func TestPullGivesBackWhatAClosedPipeDidNotTake(t *testing.T) {
	d := newPullQueue(t)
	cmd := pullCommand(t, d)
	_, pipe := startPull(t, cmd)
	succeed(t, pipe.Close())
	wantExit(t, cmd, 1)
	if rest := strings.Count(d.Do("pull", "mail"), "\n"); rest < pulledMail/2 {
		t.Errorf("only %d items were left", rest)
	}
	wantNoFailedAttempt(t, d)
}

func TestPullAcknowledgesOnlyWholeLinesAtASignal(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		d := newPullQueue(t)
		cmd := pullCommand(t, d, "--follow")
		output, _ := startPull(t, cmd)
		succeed(t, cmd.Process.Signal(signal))
		wantExit(t, cmd, 0)
		written, err := io.ReadAll(output)
		succeed(t, err)
		if first, rest := strings.Count(string(written), "\n"), strings.Count(d.Do("pull", "mail"), "\n"); rest == 0 || first+rest != pulledMail {
			t.Errorf("%d lines came before %v, and %d after", first, signal, rest)
		}
		wantNoFailedAttempt(t, d)
	}
}

func TestCtrlCUsesNoAttemptOfTheCommandsItem(t *testing.T) {
	d := newPullQueue(t)
	cmd := pullCommand(t, d, "--", "sh", "-c", "echo begun; exec sleep 600")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	startPull(t, cmd)
	succeed(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGINT)) // A terminal signals the whole group.
	wantExit(t, cmd, 1)
	d.Do("pull", "mail")
	wantNoFailedAttempt(t, d)
}

func TestPullLeavesNoPartOfALineInAFileThatIsFull(t *testing.T) {
	d := newPullQueue(t)
	// The file is already near the limit on the size of files, which the store is far from.
	const limit, room = 64 << 20, 100_000
	file, err := os.OpenFile(filepath.Join(d.Dir, "mail.jsonl"), os.O_CREATE|os.O_RDWR|os.O_APPEND, 0o600)
	succeed(t, err)
	defer file.Close()
	succeed(t, file.Truncate(limit-room))
	cmd := exec.CommandContext(t.Context(), testbed.Tool(t, "prlimit"), fmt.Sprint("--fsize=", limit), shared.Binary(t).Path, "pull", "mail")
	cmd.Dir = d.Dir
	cmd.Stdout = file
	succeed(t, cmd.Start())
	wantExit(t, cmd, 1)
	written, err := io.ReadAll(io.NewSectionReader(file, limit-room, room))
	succeed(t, err)
	first, rest := strings.Count(string(written), "\n"), strings.Count(d.Do("pull", "mail"), "\n")
	if !strings.HasSuffix(string(written), "\n") || first+rest != pulledMail {
		t.Errorf("the file has %d lines in %d bytes, and %d came later", first, len(written), rest)
	}
}
