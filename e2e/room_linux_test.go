package e2e

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

// smallDisk is a file system in the daemon's folder "disk", which outlasts the daemon's restarts.
type smallDisk struct {
	*os.Root
	t    *testing.T
	path string
	mib  int
}

// mountSmallDisk mounts it in a namespace that a helper process keeps, and that only the daemon enters.
func (d *desk) mountSmallDisk(mib int) smallDisk {
	t := d.t
	path := filepath.Join(d.Dir, "disk")
	succeed(t, os.Mkdir(path, 0o700))
	nsenter := testbed.Tool(t, "nsenter")
	script := fmt.Sprintf(`mount -t tmpfs -o size=%dm tmpfs "$0" && echo mounted && exec cat`, mib)
	keeper := exec.Command("unshare", "--map-root-user", "--mount", "sh", "-c", script, path)
	input, err := keeper.StdinPipe()
	succeed(t, err)
	output, err := keeper.StdoutPipe()
	succeed(t, err)
	succeed(t, keeper.Start())
	t.Cleanup(func() {
		input.Close()
		_ = keeper.Wait() // A failure to mount has skipped the test.
	})
	if !bufio.NewScanner(output).Scan() {
		t.Skip("this system lets no user mount a tmpfs")
	}
	pid := strconv.Itoa(keeper.Process.Pid)
	d.Under = []string{nsenter, "--preserve-credentials", "--user", "--mount", "--target", pid}
	root, err := os.OpenRoot("/proc/" + pid + "/root" + path)
	succeed(t, err)
	t.Cleanup(func() { root.Close() })
	return smallDisk{root, t, path, mib}
}

// fill takes the last byte, as another program might.
func (s smallDisk) fill() {
	if err := s.WriteFile("filler", make([]byte, s.mib<<20+1), 0o600); !errors.Is(err, syscall.ENOSPC) {
		s.t.Fatalf("filling the disk gave %v", err)
	}
}

func noise(bytes int) []byte {
	content := make([]byte, bytes)
	rand.Read(content)
	return content
}

// onSmallDisk returns a desk whose store is on a disk of 48 MiB, and whose receiver refuses the messages that it is sent.
func onSmallDisk(t *testing.T) (*desk, smallDisk) {
	d := newDesk(t, shared.Dovecot(t))
	disk := d.mountSmallDisk(48)
	d.configure(nil, []string{keepTrying, "format: raw"}, "database: disk/imaphook.db")
	d.answer(http.StatusInternalServerError)
	d.Start()
	return d, disk
}

// scans adds n messages of about so many KiB.
func (d *desk) scans(n, kib int) {
	d.box.Fill("INBOX", n, func(int) []byte {
		return testbed.Mail{Files: []testbed.File{{Name: "scan.pdf", Content: noise(kib << 10 / 4 * 3)}}}.Bytes()
	})
}

func (d *desk) awaitShortage() {
	d.t.Helper()
	d.Until("mail to wait for room", func() bool {
		return gauge(d.t, d.Daemon, "imaphook_messages_awaiting_room") > 0 && gauge(d.t, d.Daemon, "imaphook_backlog") > 0
	})
}

func (d *desk) awaitDrained(messages int) {
	d.t.Helper()
	d.answer(http.StatusOK)
	d.Until("all the mail to be delivered", func() bool {
		ids := map[string]bool{}
		for _, call := range d.app.Accepted("app") {
			ids[call.Header.Get("webhook-id")] = true
		}
		return len(ids) == messages && gauge(d.t, d.Daemon, "imaphook_backlog") == 0
	})
}

func TestCopiesStopBeforeTheDiskIsFullAndDrain(t *testing.T) {
	t.Parallel()
	// To delete one of the large copies at once would take more of the log than the disk has left.
	for _, mail := range []struct{ messages, kib int }{{30, 2000}, {2, 23_500}} {
		t.Run(fmt.Sprint(mail.kib, " KiB"), func(t *testing.T) {
			t.Parallel()
			d, _ := onSmallDisk(t)
			d.scans(mail.messages, mail.kib)
			d.awaitShortage()
			d.WaitLog("whose disk is nearly full")
			d.Kill()
			d.Start()
			d.awaitShortage()
			d.awaitDrained(mail.messages)
			if strings.Contains(d.Log(), "disk is full") {
				t.Error("a write failed")
			}
		})
	}
}

func TestTextStopsBeforeTheDiskIsFullAndDrains(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	d.mountSmallDisk(48)
	d.configure(nil, []string{keepTrying, "include_content: true", "concurrency: 64"}, "database: disk/imaphook.db")
	d.answer(http.StatusInternalServerError)
	d.Start()
	const messages = 200
	text := strings.Repeat("A line of a long report.\r\n", 5000)
	d.box.Fill("INBOX", messages, func(int) []byte { return testbed.Mail{Text: text}.Bytes() })
	d.awaitShortage()
	d.awaitDrained(messages)
	if strings.Contains(d.Log(), "disk is full") {
		t.Error("a write failed")
	}
}

func TestAPurgeEmptiesADiskThatIsFull(t *testing.T) {
	t.Parallel()
	for _, what := range []string{"--account=desk", "--webhook=app"} {
		t.Run(what, func(t *testing.T) {
			t.Parallel()
			d, disk := onSmallDisk(t)
			d.scans(16, 2000)
			d.awaitShortage()
			d.Configure("database: disk/imaphook.db")
			d.Reload()
			disk.fill()
			purge := exec.Command(d.Under[0], append(d.Under[1:], shared.Binary(t).Path, "purge", what, "--config", d.Config)...)
			if output, err := purge.CombinedOutput(); err != nil {
				t.Fatalf("purge: %v: %s", err, output)
			}
			room := regexp.MustCompile(`(?m)^imaphook_store_room_bytes [1-9]`)
			d.Until("room to return", func() bool {
				_, metrics := d.Get("/metrics") // It has no such line while the store fails.
				return room.MatchString(metrics)
			})
		})
	}
}

func TestAStoreDrainsOnADiskThatAnotherProgramHasFilled(t *testing.T) {
	t.Parallel()
	for name, fill := range map[string]func(*desk, smallDisk){
		"while it runs": func(_ *desk, disk smallDisk) { disk.fill() },
		"after a stop": func(d *desk, disk smallDisk) {
			d.Stop()
			disk.fill()
			d.Start()
		},
		"after a kill": func(d *desk, disk smallDisk) {
			d.Kill()
			disk.fill()
			d.Start()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d, disk := onSmallDisk(t)
			d.scans(16, 2000)
			d.awaitShortage()
			fill(d, disk)
			d.awaitDrained(16)
		})
	}
}

func TestAFullTemporaryDiskDelaysOnlyTheMessageThatNeedsIt(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	disk := d.mountSmallDisk(8)
	d.Env = append(d.Env, "TMPDIR="+disk.path)
	d.configure(nil, []string{"unpack: true"})
	d.Start()
	disk.fill()
	archive := zipOf(1, "bill.pdf", noise(1<<20))
	d.box.Add("INBOX", testbed.Mail{Subject: "zipped", Files: []testbed.File{{Name: "bills.zip", Content: archive}}}.Bytes())
	d.WaitLog("TMPDIR is too full")
	d.mail("INBOX", 1)
	d.awaitAll()
	succeed(t, disk.Remove("filler"))
	if body := string(d.app.Wait("app", 2)[1].Body); !strings.Contains(body, "bill.pdf") || strings.Contains(body, "unopened") {
		t.Errorf("the callback is %s", body)
	}
}
