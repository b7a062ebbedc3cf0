package db

import (
	"context"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// chunkLimit ends a query for the rows of one small transaction.
const chunkLimit = ` LIMIT 2000`

// chunkFunc changes the rows that have these ids, and says how many it changed.
// It must check again whatever could have changed since they were picked.
type chunkFunc func(tx sqldb.Runner, ids sqldb.List) (int64, error)

func (s *Store) changeChunk(ctx context.Context, change chunkFunc, ids sqldb.List) (n int64, err error) {
	err = s.write(ctx, func(tx sqldb.Runner) (err error) {
		n, err = change(tx, ids)
		return err
	})
	if err != nil {
		return 0, err
	}
	return n, nil
}

// inChunks changes the rows whose ids a query picks, in small transactions,
// until it picks none. The change must take a row out of the query's result.
func (s *Store) inChunks(ctx context.Context, change chunkFunc, query string, args ...any) (total int64, err error) {
	for {
		ids, err := s.read(ctx).Query(query+chunkLimit, args...).Numbers()
		if err != nil || len(ids) == 0 {
			return total, err
		}
		n, err := s.changeChunk(ctx, change, ids)
		total += n
		if err != nil {
			return total, err
		}
	}
}
