package db

import (
	"path/filepath"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

var shared testbed.Shared

func TestMain(m *testing.M) {
	defer shared.Close()
	m.Run()
}

// eachLocation runs test on an empty SQLite file and an empty PostgreSQL database.
func eachLocation(t *testing.T, test func(t *testing.T, opts Options)) {
	t.Run("sqlite", func(t *testing.T) { test(t, freshSQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, freshPostgres(t)) })
}

// eachEngine runs test on a new store of each kind.
func eachEngine(t *testing.T, test func(t *testing.T, s *Store)) {
	eachLocation(t, func(t *testing.T, opts Options) { test(t, openStore(t, opts)) })
}

func freshSQLite(t testing.TB) Options {
	return Options{Location: filepath.Join(t.TempDir(), "imaphook.db")}
}

const postgresKey = "a key for the tests"

func freshPostgres(t *testing.T) Options {
	return Options{Location: shared.Postgres(t).NewDatabase(t), EncryptionKey: postgresKey}
}

// openStore opens a store that is closed when the test ends.
func openStore(t testing.TB, opts Options) *Store {
	t.Helper()
	s, err := Open(t.Context(), opts)
	succeed(t, err)
	t.Cleanup(func() { succeed(t, s.Close()) })
	return s
}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
