package db

import (
	"context"

	"github.com/imaphook/imaphook/internal/room"
	"github.com/imaphook/imaphook/internal/sqldb"
)

const (
	// usualMargin is how much of a disk is kept from copies: for the write-ahead log, outcomes,
	// clean-up and mail that needs no copy. It is more on a very large disk, and less on a small one.
	usualMargin = 256 << 20
	// leastForLog is what the write-ahead log needs for one write of a copy.
	leastForLog = 2 << 20
)

// Room returns the ledger in which room is claimed before a copy or content is stored.
func (s *Store) Room() *room.Ledger { return s.room }

func (s *Store) measureRoom(ctx context.Context, limit int64, toStore bool) (room.Reading, error) {
	if file, ok := s.engine.(*sqldb.SQLite); ok {
		return s.measureFile(ctx, file, limit, toStore)
	}
	return s.measureDatabase(ctx, limit)
}

// measureFile, with toStore, also prepares the file for the day that its disk is full. A store
// that never holds copies or content has nothing to free then, and needs no reserve.
func (s *Store) measureFile(ctx context.Context, file *sqldb.SQLite, limit int64, toStore bool) (room.Reading, error) {
	space, err := file.Space(ctx)
	if err == nil && toStore && lacksOnlyLogRoom(space, limit) && file.ReleaseReserve() {
		space, err = file.Space(ctx)
	}
	if err != nil {
		return room.Reading{}, err
	}
	if toStore {
		file.KeepReserve(space)
		if err := file.FitLog(ctx, space, limit); err != nil {
			return room.Reading{}, err
		}
	}
	reading := roomIn(space, limit)
	if reading.Free < space.Used {
		reading.Held, err = heldByAccount(s.read(ctx))
	}
	return reading, err
}

// lacksOnlyLogRoom reports whether the store has free pages for copies, but the disk has too little
// left for the log that they must pass through. No write fails then, so nothing else would release the reserve.
func lacksOnlyLogRoom(space sqldb.Space, limit int64) bool {
	if space.ForLog >= leastForLog {
		return false
	}
	space.ForLog = leastForLog
	return roomIn(space, limit).Free > 0
}

// roomIn returns a reading without its holders.
func roomIn(space sqldb.Space, limit int64) room.Reading {
	margin := min(space.Capacity/3, max(space.Capacity/50, usualMargin))
	onDisk := space.Capacity - space.Used - margin
	spare := onDisk + margin/4
	if space.ForLog < leastForLog {
		onDisk = min(onDisk, 0)
		spare = min(spare, space.ForLog/4)
	}
	underLimit := limit - space.Used
	if underLimit < onDisk {
		return room.Reading{Free: underLimit, Limited: true, Spare: spare}
	}
	// During a long read, all that is written stays in the log, and must still fit into the main file.
	return room.Reading{Free: onDisk, Spare: spare, Multiple: 2}
}

// measureDatabase counts copies and content by their rows, since PostgreSQL's files do not shrink
// when those are deleted. The other tables count by their files.
func (s *Store) measureDatabase(ctx context.Context, limit int64) (room.Reading, error) {
	reading := room.Reading{Free: room.Unlimited, Spare: room.Unlimited}
	if limit == room.Unlimited {
		return reading, nil
	}
	var used int64
	err := s.read(ctx).Query(`
		SELECT coalesce(sum(pg_total_relation_size(oid)), 0)::bigint, (SELECT count(*) FROM nodes WHERE expires > NOW_MICROS)
		FROM pg_class
		WHERE relkind = 'r' AND relname NOT IN ('copy_chunks', 'contents')
			AND relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = 'copies'::regclass)`,
	).One(&used, &reading.Multiple)
	if err != nil {
		return reading, err
	}
	reading.Held, err = heldByAccount(s.read(ctx))
	for _, held := range reading.Held {
		used += held.Total()
	}
	reading.Free = limit - used
	reading.Limited = true
	return reading, err
}

// heldByAccount adds up the copies and the content of each account.
func heldByAccount(r sqldb.Runner) (map[int64]room.Bytes, error) {
	var (
		held    = map[int64]room.Bytes{}
		account int64
		bytes   room.Bytes
	)
	err := r.Query(`
		SELECT account, CAST(sum(copy) AS BIGINT), CAST(sum(content) AS BIGINT) FROM (
			SELECT account, size AS copy, 0 AS content FROM copies
			UNION ALL
			SELECT message >> ?, 0, octet_length(content) FROM contents
		) stored GROUP BY account`, messageBits,
	).Each(func() error {
		held[account] = bytes
		return nil
	}, &account, &bytes[room.Copy], &bytes[room.Content])
	return held, err
}
