package sqldb

import (
	"context"
	"database/sql"
	"fmt"
)

// maxVerified is the size of the largest file that Verify reads.
const maxVerified = 256 << 20

// Verify reads every page of a file of up to 256 MiB, and fails if one is damaged. It
// does not check a larger file.
func (s *SQLite) Verify(ctx context.Context) error {
	if fileSize(s.path) > maxVerified {
		return nil
	}
	return s.Reader(ctx).check(checkPages(ctx, s.readers))
}

// checkPages reads every page of a file, and fails if one is damaged.
func checkPages(ctx context.Context, file *sql.DB) error {
	var finding string
	if err := file.QueryRowContext(ctx, `PRAGMA quick_check(1)`).Scan(&finding); err != nil || finding == "ok" {
		return err
	}
	return Damage(fmt.Sprintf("the file is malformed (%.200q)", finding))
}
