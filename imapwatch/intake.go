package imapwatch

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
)

// Messages enter the index a batch and a commit at a time: as arrivals, as
// strays, as older mail, or after being set aside.

// live is the origin of mail that arrives while its folder is watched.
const live db.FolderOrigin = ""

// takeArrivals takes in the messages that are past the position. Each batch is fetched
// while the one before it is being committed.
func (c *connection) takeArrivals(f *folder, s stock) (err error) {
	uids, hasTurn := s.arrivals, false
	defer func() {
		err = cmp.Or(c.awaitCommit(), err)
		if hasTurn {
			<-c.opts.Pool.batches
		}
	}()
	for len(uids) > 0 && err == nil {
		n := min(len(uids), c.batchSize.next())
		if n > smallBatch && !hasTurn {
			select {
			case c.opts.Pool.batches <- struct{}{}:
				hasTurn = true
			default:
				n = smallBatch // New mail does not wait for other accounts.
			}
		}
		b := batch{folder: f, uids: uids[:n], origin: live, followed: n < len(uids), assumed: s.assumed}
		n, err = c.take(b, func(found []*candidate) {
			f.NextUID = b.uids[len(b.uids)-1] + 1
			count(f, found)
		})
		uids = uids[n:]
	}
	return err
}

// takeStrays takes in mail that has come into view below the position. In a gap
// that a look passed it has arrived. Elsewhere its date must tell, and under a
// window a known message has only slid back.
func (c *connection) takeStrays(f *folder, uids []uint32, windowed bool) error {
	for len(uids) > 0 {
		b := batch{folder: f, uids: uids[:min(len(uids), c.batchSize.next())], origin: live}
		if older, _ := slices.BinarySearch(b.uids, cmp.Or(f.firstGap, f.NextUID)); older > 0 {
			b.uids, b.origin = b.uids[:older], db.OriginReset
			if windowed {
				b.origin = db.OriginIncluded
			}
		}
		n, err := c.take(b, func(found []*candidate) { count(f, found) })
		if err != nil {
			return err
		}
		uids = uids[n:]
	}
	return nil
}

func count(f *folder, found []*candidate) {
	for _, m := range found {
		f.Messages++
		if m.described {
			f.lastSeen = max(f.lastSeen, m.uid)
		}
		f.Unseen += unseen(m.flags)
	}
}

// batch is some messages of the open folder that are not in its index.
type batch struct {
	folder *folder
	uids   []uint32
	origin db.FolderOrigin
	// retried are the same messages as they were set aside, if they were.
	retried []db.Unread
	// followed leaves its commit running. The next batch's read awaits that.
	followed bool
	// assumed is set if only the server's numbers say that nothing has left the folder.
	assumed bool
}

// take reads a batch and commits it with its events, once advance has moved the
// position. advance is given the messages that are still there, read or not. take
// returns how many UIDs it dealt with: all, or none if the next batch has to be smaller.
func (c *connection) take(b batch, advance func([]*candidate)) (int, error) {
	began, memory := time.Now(), &allowance{budget: c.opts.Budget, single: len(b.uids) == 1}
	defer func() { memory.release() }()
	found, err := c.read(b, memory)
	for errors.Is(err, errTooHeavy) && memory.single {
		memory.release()
		if memory, err = c.allow(memory.weight, true); err == nil {
			found, err = c.read(b, memory)
		}
	}
	lost := c.conn.Err()
	switch {
	case errors.Is(err, errTooHeavy):
		c.batchSize.shrink(len(b.uids), memory.weight)
		return 0, nil
	case c.serverHungUp(err):
		c.batchSize = 1
		return 0, explained{err}
	case err != nil:
		return 0, err
	case lost != nil:
		c.batchSize, lost = 1, explained{lost}
	default:
		c.batchSize.succeed(len(b.uids), memory.weight, time.Since(began))
	}
	change, err := c.record(b, slices.DeleteFunc(slices.Clone(found), (*candidate).waits))
	if err != nil {
		return 0, err
	}
	c.setAside(change, b, found)
	advance(found)
	save(change, b.folder)
	c.committed = make(chan error, 1)
	go func(done chan<- error, memory *allowance) {
		err := background.Recover(func() error { return c.commit(change) })
		memory.release()
		done <- err
	}(c.committed, memory)
	memory = new(allowance)
	if !b.followed || lost != nil {
		err = c.awaitCommit()
	}
	return len(b.uids), cmp.Or(err, lost)
}

// awaitCommit waits for the batch that is being committed, if there is one.
// Until then neither the index nor the position may be touched.
func (c *connection) awaitCommit() error {
	if c.committed == nil {
		return nil
	}
	err := <-c.committed
	c.committed = nil
	if err == nil {
		c.retry = backoff{}
	}
	return err
}

// read learns all that is needed of a batch from the server, or returns errTooHeavy.
// Messages that have gone meanwhile are left out, and those that the server would
// not give whole have a fault.
func (c *connection) read(b batch, memory *allowance) (found []*candidate, err error) {
	c.reading = memory
	defer func() { c.reading = nil }()
	if b.origin == db.OriginFirstLook && b.retried == nil && c.conn.Can().Labels && c.account.StartFrom == (StartFrom{}) {
		found, err = c.describeUnknown(b)
	} else if found, err = c.describe(b); err == nil {
		if err = c.awaitCommit(); err == nil {
			err = c.recognise(b, found)
		}
	}
	if err == nil {
		err = c.findRealFolders(b, found)
	}
	if err != nil {
		return nil, err
	}
	start := c.startingPoint()
	for _, m := range found {
		m.verdict = start.judge(c.sighting(b, m))
	}
	if err := c.readContent(b, found); err != nil {
		return nil, err // A batch that waits for memory must hold none.
	}
	if err := c.hashAnonymous(b, found); err != nil {
		return nil, err
	}
	return found, nil
}

// excuse returns nil if err is about the messages of a batch and not about the
// connection: a refusal, or a connection lost over one message alone. A refusal to open
// the batch's folder again is never excused, since its UIDs would name other messages.
func (c *connection) excuse(b batch, err error) error {
	if isRefusal(err) && c.open == b.folder || len(b.uids) == 1 && c.serverHungUp(err) {
		return nil
	}
	return err
}
