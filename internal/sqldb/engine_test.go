package sqldb

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/imaphook/imaphook/internal/testbed"
)

var shared testbed.Shared

func TestMain(m *testing.M) {
	defer shared.Close()
	m.Run()
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func freshSQLite(t *testing.T) string { return filepath.Join(t.TempDir(), "test.db") }

func freshPostgres(t *testing.T) string { return shared.Postgres(t).NewDatabase(t) }

// eachLocation runs test on a missing SQLite file and an empty PostgreSQL database.
func eachLocation(t *testing.T, test func(t *testing.T, location string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, freshSQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, freshPostgres(t)) })
}

const createItems = `CREATE TABLE items (number INTEGER PRIMARY KEY, data BLOB)`

func migrationsOf(scripts ...string) fstest.MapFS {
	files := fstest.MapFS{}
	for i, script := range scripts {
		files[fmt.Sprint(i+1, "_step.sql")] = &fstest.MapFile{Data: []byte(script)}
	}
	return files
}

// openBare returns an engine that has not been migrated, and is closed when the test ends.
func openBare(t *testing.T, location string, hooks Hooks) Engine {
	t.Helper()
	e, err := Open(location, Options{Hooks: hooks})
	succeed(t, err)
	t.Cleanup(func() { succeed(t, e.Close()) })
	return e
}

// open returns an engine that has the table items.
func open(t *testing.T, location string, hooks Hooks) Engine {
	t.Helper()
	e := openBare(t, location, hooks)
	_, err := e.Migrate(t.Context(), migrationsOf(createItems))
	succeed(t, err)
	return e
}

func wantNumbers(t *testing.T, found Result, want ...int64) {
	t.Helper()
	if got, err := found.Numbers(); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestTheDialectMeansTheSameOnBothEngines(t *testing.T) {
	eachLocation(t, func(t *testing.T, location string) {
		e := open(t, location, Hooks{})
		var values []any
		for n := range int64(75) {
			values = append(values, n, []byte("data"))
		}
		succeed(t, e.Write(t.Context(), func(tx Runner) error {
			err := tx.Insert("items (number, data)", values)
			wantNumbers(t, tx.Query(`SELECT number FROM items WHERE number IN (?...) ORDER BY number FOR UPDATE SKIP LOCKED`, List{74, 3, 99}), 3, 74)
			return err
		}))
		r := e.Reader(t.Context())
		wantNumbers(t, r.Query(`SELECT count(*) FROM items WHERE number NOT IN (?...) /* replan */`, List(nil)), 75)
		wantNumbers(t, r.Query(`SELECT value FROM EACH(?...) ORDER BY value`, List{2, 1}), 1, 2)
		wantNumbers(t, r.Query(`SELECT 1 WHERE NOW_MICROS > ?`, int64(1_700_000_000_000_000)), 1)
		if err := r.Query(`SELECT number FROM items WHERE number = ?`, 99).One(new(int64)); !errors.Is(err, ErrNotFound) {
			t.Errorf("a missing row gave %v", err)
		}
	})
}

func TestAFailedWriteStoresNothingAndGoesThroughTheHooks(t *testing.T) {
	eachLocation(t, func(t *testing.T, location string) {
		errWrapped := errors.New("wrapped")
		var observed error
		e := open(t, location, Hooks{
			Wrap:    func(cause error) error { return errors.Join(errWrapped, cause) },
			Observe: func(err error) { observed = err },
		})
		err := e.Write(t.Context(), func(tx Runner) error {
			return errors.Join(tx.Exec(`INSERT INTO items (number) VALUES (1)`), tx.Exec(`INSERT INTO items (number) VALUES (1)`))
		})
		if !errors.Is(err, errWrapped) || !errors.Is(observed, errWrapped) || Damaged(err) || Unavailable(err) {
			t.Errorf("the write gave %v, and %v was observed", err, observed)
		}
		wantNumbers(t, e.Reader(t.Context()).Query(`SELECT number FROM items`))
	})
}

func TestMigrationsRunOnceInNumericOrderAndAnOlderSchemaIsRefused(t *testing.T) {
	eachLocation(t, func(t *testing.T, location string) {
		scripts := []string{createItems}
		for range 10 {
			scripts = append(scripts, `INSERT INTO items (number) SELECT count(*) FROM items`)
		}
		for range 2 {
			e := openBare(t, location, Hooks{})
			_, err := e.Migrate(t.Context(), migrationsOf(scripts...))
			succeed(t, err)
			wantNumbers(t, e.Reader(t.Context()).Query(`SELECT count(*) FROM items`), 10)
		}
		_, err := openBare(t, location, Hooks{}).Migrate(t.Context(), migrationsOf(createItems))
		if err == nil || !strings.Contains(err.Error(), "newer release") {
			t.Errorf("an older schema gave %v", err)
		}
	})
}
