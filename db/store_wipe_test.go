package db

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// filesOf returns all of a SQLite store's files but its reserve, end to end. Another process
// reads them, since closing one here would drop SQLite's locks.
func filesOf(t *testing.T, opts Options) []byte {
	t.Helper()
	names, err := filepath.Glob(opts.Location + "-*")
	succeed(t, err)
	content, err := exec.CommandContext(t.Context(), "cat", append(names, opts.Location)...).Output()
	succeed(t, err)
	return content
}

// releasedSQLite returns a copy of a store that a release wrote. It has the account "desk".
func releasedSQLite(t *testing.T, name string) Options {
	packed, err := os.ReadFile("../imapwatch/testdata/" + name + ".db.gz")
	succeed(t, err)
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	succeed(t, err)
	content, err := io.ReadAll(unpacked)
	succeed(t, err)
	opts := freshSQLite(t)
	opts.EncryptionKey = "a key for tests only"
	succeed(t, os.WriteFile(opts.Location, content, 0o600))
	return opts
}

func TestWipedMailIsNotInTheFiles(t *testing.T) {
	for _, origin := range []string{"new", "format5", "format12"} {
		t.Run(origin, func(t *testing.T) {
			ctx, opts, random := t.Context(), freshSQLite(t), rand.New(rand.NewPCG(3, 3))
			subject, sender, file, body, raw, meeting, reply := textsOf("Quinquereme")
			texts := []string{subject, sender, file, body, raw, meeting, reply}
			if origin != "new" {
				opts = releasedSQLite(t, origin)
				texts = append(texts, "survivor", "ann@example.org")
			}
			o := newOutbox(t, openStore(t, opts))
			for range 400 {
				o.addMail(o.desk, "Quinquereme", random)
				o.addMail(o.sales, "Coaster", random)
			}
			eraser := NewEraser(o.Store)
			needed, err := eraser.NeedsRebuild(ctx)
			succeed(t, err)
			wantSame(t, "it needs rebuilding", needed, origin != "new")
			if needed {
				succeed(t, eraser.Rebuild(ctx))
			}
			before := filesOf(t, opts)

			o.beginErasure(o.desk)
			succeed(t, eraser.Empty(ctx, o.desk))
			// A process that starts after a kill finds that the wipe is due.
			succeed(t, NewEraser(openStore(t, opts)).Wipe(ctx))
			after := filesOf(t, opts)
			for _, text := range texts {
				if was, is := bytes.Count(before, []byte(text)), bytes.Count(after, []byte(text)); was == 0 || is > 0 {
					t.Errorf("%q was in the files %d times, and is %d times", text, was, is)
				}
			}
			if len(after) > len(before)*2/3 {
				t.Errorf("the files went from %d to %d bytes", len(before), len(after))
			}
			succeed(t, o.Verify(ctx))
			wantSame(t, "the other account's deliveries", len(o.find(DeliveryQuery{Limit: 1000})), 400)
		})
	}
}

func TestWipeWarnsOfALongRead(t *testing.T) {
	o := newOutbox(t, openStore(t, freshSQLite(t)))
	ctx, eraser := t.Context(), NewEraser(o.Store)
	err := o.read(ctx).Query(`SELECT number FROM webhooks`).Each(func() error {
		return errors.Join(o.PurgeAccount(ctx, o.sales), eraser.Wipe(ctx))
	}, new(int64))
	wantSame(t, "it waits for the read", errors.Is(err, ErrLogInUse), true)
	wantSame(t, "warnings at first", len(o.Warnings()), 0)
	o.wiping.failingSince = time.Now().Add(-time.Hour)
	wantSame(t, "it warns later", strings.Contains(strings.Join(o.Warnings(), ""), "can still be read"), true)
	succeed(t, eraser.Wipe(ctx))
	wantSame(t, "warnings afterwards", len(o.Warnings()), 0)
}

func TestMuchFreeSpaceGoesBackToTheDisk(t *testing.T) {
	opts := freshSQLite(t)
	o, random := newOutbox(t, openStore(t, opts)), rand.New(rand.NewPCG(4, 4))
	for range 300 {
		o.addMail(o.desk, strings.Repeat("Coaster", 10), random)
	}
	succeed(t, errors.Join(o.PurgeWebhook(t.Context(), o.hook), NewEraser(o.Store).Shrink(t.Context())))
	if size := len(filesOf(t, opts)); size > 4<<20 {
		t.Errorf("the files still have %d bytes", size)
	}
}
