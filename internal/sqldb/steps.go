package sqldb

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/internal/background"
)

// InSteps does long work as a series of short writes, until step reports that it is done.
// After each it pauses for half the time that it took. A SQLite writer in another process
// polls for the lock, and would never get it between writes that follow at once.
func InSteps(ctx context.Context, step func() (done bool, err error)) error {
	for {
		began := time.Now()
		if done, err := step(); done || err != nil {
			return err
		}
		if !background.Sleep(ctx, time.Since(began)/2, nil) {
			return ctx.Err()
		}
	}
}
