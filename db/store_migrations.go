package db

import (
	"embed"
	"io/fs"
)

// The migrations are numbered from 1 without gaps, and written with SQLite's
// type names. A comment that starts "On PostgreSQL: " is run there. One that has
// been released is never edited.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

// migrations returns the folder that holds the migrations.
func migrations() fs.FS {
	folder, _ := fs.Sub(migrationFiles, "migrations") // Sub fails only for a malformed path.
	return folder
}
