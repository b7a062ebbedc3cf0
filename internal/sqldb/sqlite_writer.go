package sqldb

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"sync"
)

// maxGroup is the most writes that share one commit.
const maxGroup = 256

// groupWriter runs every write to a SQLite file. The writes that queue up
// during one commit share the next, and so share its wait for the disk.
type groupWriter struct {
	statements *writerStatements
	jobs       chan writeJob
	stopping   chan struct{}
	running    sync.WaitGroup
	stop       func() error
	hooks      *Hooks
	// checkFiles fails if the store or its log has been deleted or replaced.
	checkFiles func() error
}

type writeJob struct {
	change func(Runner) error
	done   chan error
}

func startGroupWriter(ctx context.Context, pool *sql.DB, path string, hooks *Hooks) (*groupWriter, error) {
	conn, err := pool.Conn(ctx)
	if err != nil {
		return nil, err
	}
	// Temporary data is kept in memory only after the migrations, which may sort a whole
	// table. The SELECT makes SQLite open the log, which watchFiles needs.
	if _, err := conn.ExecContext(ctx, `PRAGMA temp_store = MEMORY; SELECT count(*) FROM sqlite_schema`); err != nil {
		return nil, errors.Join(hooks.wrap(err), conn.Close())
	}
	w := &groupWriter{
		hooks:      hooks,
		checkFiles: watchFiles(path),
		statements: &writerStatements{statements: &statements{prepare: conn.PrepareContext, hooks: hooks}, conn: conn, path: path, prepared: map[string]driverStatement{}},
		jobs:       make(chan writeJob),
		stopping:   make(chan struct{}),
	}
	w.stop = sync.OnceValue(func() error {
		close(w.stopping)
		w.running.Wait()
		return w.statements.close()
	})
	tx := Runner{context.WithoutCancel(ctx), w.statements}
	w.running.Go(func() { w.run(tx) })
	return w, nil
}

// write gives up if ctx ends before the job is taken, and not afterwards, so
// its result always tells whether the change was stored.
func (w *groupWriter) write(ctx context.Context, change func(Runner) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	job := writeJob{change, make(chan error, 1)}
	select {
	case w.jobs <- job:
		return <-job.done
	case <-ctx.Done():
		return ctx.Err()
	case <-w.stopping:
		return w.hooks.wrap(sql.ErrConnDone)
	}
}

func (w *groupWriter) run(tx Runner) {
	for {
		select {
		case job := <-w.jobs:
			w.commitGroup(tx, w.gather(job))
		case <-w.stopping:
			return
		}
	}
}

func (w *groupWriter) gather(first writeJob) []writeJob {
	group := []writeJob{first}
	for len(group) < maxGroup {
		select {
		case job := <-w.jobs:
			group = append(group, job)
		default:
			return group
		}
	}
	return group
}

// commitGroup gives every job its result. If a job fails, the transaction is rolled
// back and the others are run again without it.
func (w *groupWriter) commitGroup(tx Runner, group []writeJob) {
	for len(group) > 0 {
		failed, err := w.tryGroup(tx, group)
		for attempt := 0; makeRoom(tx, w.statements.path, err, attempt); attempt++ {
			failed, err = w.tryGroup(tx, group)
		}
		if isDiskFull(err) && len(group) > 1 {
			w.commitEachAlone(tx, group)
			return
		}
		if failed < 0 {
			for _, job := range group {
				job.done <- err
			}
			return
		}
		group[failed].done <- err
		group = slices.Delete(group, failed, failed+1)
	}
}

// commitEachAlone is for a group that is too large for the disk. The log can be begun again between its jobs.
func (w *groupWriter) commitEachAlone(tx Runner, group []writeJob) {
	for _, job := range group {
		w.commitGroup(tx, []writeJob{job})
	}
}

// tryGroup returns the index of the job that failed, or -1 if the result is
// that of the whole group.
func (w *groupWriter) tryGroup(tx Runner, group []writeJob) (failed int, err error) {
	defer func() {
		if err != nil {
			_ = tx.Exec("ROLLBACK") // After a full disk, SQLite has rolled back by itself.
		}
	}()
	if err := w.checkFiles(); err != nil {
		return -1, w.hooks.wrap(err)
	}
	if err := tx.Exec("BEGIN IMMEDIATE"); err != nil {
		return -1, err
	}
	for i, job := range group {
		if err := job.change(tx); err != nil {
			return i, err
		}
	}
	return -1, tx.Exec("COMMIT")
}
