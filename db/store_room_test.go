package db

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/room"
	"github.com/imaphook/imaphook/internal/sqldb"
)

const mebibyte = 1 << 20

// copyWithinRoom stores a message of a MiB with its copy and some content, and returns its delivery.
func copyWithinRoom(x *indexer, hook Webhook) (delivery int64, stored bool) {
	ctx := x.t.Context()
	claim := x.store.Room().NewClaim(x.account.Number)
	defer claim.Close()
	err := claim.Add(ctx, room.Copy, mebibyte)
	if errors.Is(err, room.ErrFull) {
		return 0, false
	}
	succeed(x.t, err)
	name := fmt.Sprint("m", x.inbox.NextUID)
	m := x.mail(name, name)
	m.Size = mebibyte
	m.Bodies = []event.Body{{Content: "text"}}
	change := x.arrival(m)
	change.Copies = x.store.NewCopier(ctx, x.account)
	source := change.Copies.Begin(m)
	_, err = io.CopyN(source, rand.Reader, mebibyte)
	succeed(x.t, err)
	source.Finish()
	change.Entries[0].Copied = true
	change.Entries[0].Routes = []Route{{Webhook: hook.Number, MaxCopy: mebibyte, Content: true}}
	x.commit(change)
	return change.Entries[0].Sequence * perEvent, true
}

func TestCopiesStopAtTheLimitAndReleasingThemGivesTheRoomBack(t *testing.T) {
	const limit = 12 * mebibyte
	eachLocation(t, func(t *testing.T, opts Options) {
		opts.MaxSize = limit
		s := openStore(t, opts)
		x := newIndexer(t, s, "desk")
		hook, err := s.RegisterWebhook(t.Context(), "hook")
		succeed(t, err)
		var deliveries []int64
		for id, stored := copyWithinRoom(x, hook); stored; id, stored = copyWithinRoom(x, hook) {
			deliveries = append(deliveries, id)
		}
		if n := len(deliveries); n < 7 || n > 9 {
			t.Fatalf("%d copies of a MiB were stored", n)
		}
		full, err := s.measureRoom(t.Context(), limit, false)
		succeed(t, err)
		held := full.Held[x.account.Number]
		if !full.Limited || full.Free < 2*mebibyte || held[room.Copy] != int64(len(deliveries))*mebibyte || held[room.Content] == 0 {
			t.Errorf("a full store reads %+v", full)
		}

		outcome := Outcome{Deliveries: deliveries, State: Delivered, UsesCopy: true, Attempt: Attempt{At: time.Now(), Status: 200}}
		succeed(t, s.Record(t.Context(), hook, &Progress{Now: time.Now(), Outcomes: []Outcome{outcome}}))
		succeed(t, s.PruneCopies(t.Context(), time.Now()))
		drained, err := s.measureRoom(t.Context(), limit, false)
		succeed(t, err)
		if drained.Free < 10*mebibyte || len(drained.Held) != 0 {
			t.Errorf("a drained store reads %+v", drained)
		}
	})
}

func TestTheMarginThatCopiesLeaveOnADisk(t *testing.T) {
	for name, c := range map[string]struct {
		space       sqldb.Space
		free, spare int64
	}{
		"small":                     {sqldb.Space{Used: 2, Capacity: 48, ForLog: 40}, 30, 34},
		"usual":                     {sqldb.Space{Used: 1000, Capacity: 10_000, ForLog: 9000}, 8744, 8808},
		"huge":                      {sqldb.Space{Used: 0, Capacity: 1_000_000, ForLog: 1_000_000}, 980_000, 985_000},
		"free pages and a log":      {sqldb.Space{Used: 2, Capacity: 48, ForLog: 4}, 30, 34},
		"free pages but no log":     {sqldb.Space{Used: 2, Capacity: 48, ForLog: 0}, 0, 0},
		"filled by another program": {sqldb.Space{Used: 44, Capacity: 48, ForLog: 4}, -12, -8},
	} {
		space := sqldb.Space{Used: c.space.Used * mebibyte, Capacity: c.space.Capacity * mebibyte, ForLog: c.space.ForLog * mebibyte}
		if got := roomIn(space, room.Unlimited); got.Free != c.free*mebibyte || got.Spare != c.spare*mebibyte || got.Limited {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestWhatAMessageAwaitsIsStored(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		x := newIndexer(t, s, "desk")
		waiting := []Unread{{Folder: x.inbox.ID, UID: 7, Awaits: RoomForCopy, Size: 1 << 33, Unmatched: true}}
		x.commit(&Change{SetAside: waiting})
		box, err := s.Mailbox(t.Context(), x.account)
		succeed(t, err)
		wantSame(t, "what is set aside", box.Unread, waiting)
	})
}
