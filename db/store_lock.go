package db

import "github.com/imaphook/imaphook/internal/sqldb"

// ErrLocked means that another daemon is running on the SQLite file.
var ErrLocked = sqldb.ErrLocked

// Lock claims a SQLite file for one daemon, until unlock is called or the
// process ends. It does not touch the store. PostgreSQL needs no such claim.
func Lock(location string) (unlock func() error, err error) {
	if sqldb.IsPostgres(location) {
		return func() error { return nil }, nil
	}
	return sqldb.Lock(location)
}

// Locked reports whether a daemon has claimed the SQLite file.
func Locked(location string) bool { return sqldb.Locked(location) }
