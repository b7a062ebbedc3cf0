package sqldb

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"sync"
	"testing"
)

const createNotes = `
	CREATE TABLE notes (number INTEGER PRIMARY KEY, secret BOOLEAN NOT NULL, text TEXT NOT NULL);
	CREATE TABLE replies (number INTEGER PRIMARY KEY, secret BOOLEAN NOT NULL, text TEXT NOT NULL) WITHOUT ROWID;
	CREATE INDEX notes_by_text ON notes (text)`

// notes is a file whose tables have the rows of two owners, mixed and in no order.
type notes struct {
	*testing.T
	*SQLite
}

func openNotes(t *testing.T, location string) notes {
	e := openBare(t, location, Hooks{})
	_, err := e.Migrate(t.Context(), migrationsOf(createNotes))
	succeed(t, err)
	return notes{t, e.(*SQLite)}
}

// add stores rows that are a few bytes to a few pages long. With secrets, half say Quinquereme.
func (n notes) add(random *rand.Rand, rows int, secrets bool) error {
	return n.Write(n.Context(), func(tx Runner) error {
		for range rows {
			secret, word := secrets && random.IntN(2) == 0, "Coaster "
			if secret {
				word = "Quinquereme "
			}
			text := fmt.Sprint(random.Int(), strings.Repeat(word, 1+random.IntN(1<<random.IntN(11))))
			for _, table := range []string{"notes", "replies"} {
				if err := tx.Exec(`INSERT INTO `+table+` VALUES (?, ?, ?)`, random.Int64(), secret, text); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (n notes) deleteSecrets() {
	succeed(n.T, n.Write(n.Context(), func(tx Runner) error {
		return errors.Join(tx.Exec(`DELETE FROM notes WHERE secret`), tx.Exec(`DELETE FROM replies WHERE secret`))
	}))
}

// secretsLeft searches the files. Another process reads them, since closing one here would drop SQLite's locks.
func (n notes) secretsLeft() int {
	content, err := exec.CommandContext(n.Context(), "cat", n.path, walFile(n.path)).Output()
	succeed(n.T, err)
	return bytes.Count(content, []byte("Quinquereme"))
}

func (n notes) wantSound(rows int) {
	n.Helper()
	var (
		finding string
		count   int
	)
	succeed(n.T, n.Reader(n.Context()).Query(`PRAGMA integrity_check(1)`).One(&finding))
	succeed(n.T, n.Reader(n.Context()).Query(`SELECT count(*) FROM notes JOIN (SELECT text FROM replies) USING (text) WHERE text LIKE '%Coaster '`).One(&count))
	if finding != "ok" || count != rows {
		n.Errorf("the check says %q, and %d of %d rows are whole", finding, count, rows)
	}
}

func (n notes) count() (rows int) {
	succeed(n.T, n.Reader(n.Context()).Query(`SELECT count(*) FROM notes`).One(&rows))
	return rows
}

func TestScrubRemovesWhatBalancingLeftBehind(t *testing.T) {
	n, random := openNotes(t, freshSQLite(t)), rand.New(rand.NewPCG(1, 2))
	succeed(t, n.add(random, 6000, true))
	n.deleteSecrets()
	rows := n.count()
	succeed(t, n.EmptyLog(t.Context()))
	if n.secretsLeft() == 0 {
		t.Fatal("secure_delete has left nothing, so this test proves nothing")
	}
	before := fileSize(n.path)

	var writing sync.WaitGroup
	writing.Go(func() {
		for range 100 {
			if err := n.add(random, 5, false); err != nil {
				t.Error(err)
			}
		}
	})
	succeed(t, errors.Join(n.Shrink(t.Context()), n.Scrub(t.Context())))
	writing.Wait()
	succeed(t, n.EmptyLog(t.Context()))
	if left, size := n.secretsLeft(), fileSize(n.path); left > 0 || size > before*4/5 {
		t.Errorf("the word is left %d times, in %d of %d bytes", left, size, before)
	}
	n.wantSound(rows + 500)
}

func TestRebuildCuresAnOldFile(t *testing.T) {
	n, random := openNotes(t, freshSQLite(t)), rand.New(rand.NewPCG(3, 4))
	wantShrinkable := func(want bool) {
		t.Helper()
		if got, err := n.Shrinkable(t.Context()); got != want || err != nil {
			t.Fatalf("Shrinkable is %v (%v), want %v", got, err, want)
		}
	}
	wantShrinkable(true)
	succeed(t, n.add(random, 500, true))
	succeed(t, n.maintain(t.Context(), `PRAGMA auto_vacuum = NONE; VACUUM; PRAGMA secure_delete = OFF; DELETE FROM notes WHERE secret; DELETE FROM replies WHERE secret`))
	wantShrinkable(false)
	succeed(t, n.Shrink(t.Context()))

	succeed(t, n.Rebuild(t.Context()))
	wantShrinkable(true)
	if left := n.secretsLeft(); left > 0 {
		t.Errorf("the word is left %d times", left)
	}
	succeed(t, n.add(random, 500, true))
	n.deleteSecrets()
	rows := n.count()
	succeed(t, n.Shrink(t.Context()))
	if free, _, err := n.FreePages(t.Context()); free > 0 || err != nil {
		t.Errorf("%d bytes are still free (%v)", free, err)
	}
	n.wantSound(rows)
}

func TestLongReadPostponesEmptyingTheLog(t *testing.T) {
	n, random := openNotes(t, freshSQLite(t)), rand.New(rand.NewPCG(5, 6))
	succeed(t, n.add(random, 2, false))
	err := n.Reader(t.Context()).Query(`SELECT number FROM notes`).Each(func() error {
		return errors.Join(n.add(random, 1, false), n.EmptyLog(t.Context()))
	}, new(int64))
	if !errors.Is(err, ErrLogInUse) {
		t.Errorf("during a read, got %v", err)
	}
	succeed(t, n.EmptyLog(t.Context()))
	if size := fileSize(walFile(n.path)); size != 0 {
		t.Errorf("the log has %d bytes", size)
	}
}

func FuzzTreePage(f *testing.F) {
	f.Add([]byte{13, 1, 0, 0, 1, 0, 200, 0, 0, 200})
	f.Add([]byte{5, 0, 0, 0, 1, 1, 0, 0, 0, 0, 0, 7, 1, 0})
	f.Fuzz(func(t *testing.T, start []byte) {
		data := make([]byte, 512)
		copy(data, start)
		page, err := parseTreePage(data)
		if err != nil {
			return
		}
		page.clearUnused()
		if again, err := parseTreePage(data); err != nil || again.clearUnused() {
			t.Errorf("the cleared page is not clean: %v", err)
		}
	})
}
