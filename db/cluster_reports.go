package db

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"os"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// reportBlock is the least that a report takes of the lock file, so that the next
// one needs no new space on a disk that has filled up.
const reportBlock = 4 << 10

// SaveReport leaves a daemon's report on itself, in a form of its choosing, for
// other processes to read. On SQLite it is kept in the lock file, so that it can
// tell of a store that cannot be written. On PostgreSQL it lasts as long as the
// daemon is a member, and the error is ErrFenced while it is not.
func (s *Store) SaveReport(ctx context.Context, report string) error {
	sealed := s.seal(event.Secret(report))
	p, shared := s.engine.(*sqldb.Postgres)
	if !shared {
		return writeReport(sqldb.LockFile(s.location), sealed)
	}
	s.report.Store(&sealed)
	n, err := p.Control(ctx).Affect(`UPDATE nodes SET report = ? WHERE sessions = current_setting('application_name')`, sealed)
	if err == nil && n == 0 {
		return ErrFenced
	}
	return err
}

func writeReport(path string, sealed []byte) error {
	line := base64.StdEncoding.AppendEncode(nil, sealed)
	line = append(line, bytes.Repeat([]byte("\n"), max(reportBlock-len(line), 1))...)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(line)
	return errors.Join(err, file.Close())
}

// Reports returns the reports of the other live members, by name. On SQLite it
// returns the last one saved, under no name, whether or not its daemon still runs.
func (s *Store) Reports(ctx context.Context) (map[string]string, error) {
	var (
		reports = map[string]string{}
		name    string
		sealed  []byte
	)
	add := func() error {
		report, err := s.unseal(sealed)
		if err == nil {
			reports[name] = string(report)
		}
		return err
	}
	if s.Shared() {
		return reports, s.read(ctx).Query(`
			SELECT name, report FROM nodes
			WHERE expires > NOW_MICROS AND length(report) > 0 AND sessions <> current_setting('application_name')`,
		).Each(add, &name, &sealed)
	}
	// A report that is being written over does not unseal, and nor does an older store's.
	for range 3 {
		text, _ := os.ReadFile(sqldb.LockFile(s.location)) // No daemon may ever have run.
		line, _, _ := bytes.Cut(text, []byte("\n"))
		sealed, _ = base64.StdEncoding.AppendDecode(nil, line)
		if len(line) == 0 || add() == nil {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return reports, nil
}
