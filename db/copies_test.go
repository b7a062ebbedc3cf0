package db

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
	"github.com/imaphook/imaphook/internal/testbed"
)

// largeMail is written ahead of its commit.
var largeMail = bytes.Repeat([]byte("0123456789abcde\n"), (mostUnsaved+copyChunk)/16)

const anySize = 1 << 30

func withCopy(w Webhook) Route { return Route{Webhook: w.Number, MaxCopy: anySize} }

// copyOf returns a Copier that has copied a message.
func (o *outbox) copyOf(ctx context.Context, m *Message, raw []byte) *Copier {
	copier := o.NewCopier(ctx, o.desk)
	n := copier.Begin(m)
	_, err := n.Write(raw)
	succeed(o.t, err)
	n.Finish()
	return copier
}

// addCopied stores a new message with its copy, and a delivery for each route.
func (o *outbox) addCopied(raw []byte, routes ...Route) (*Message, []int64) {
	m := o.newMessage()
	c := mailChange(m, event.Message{}, routes...)
	c.Copies = o.copyOf(o.t.Context(), m, raw)
	return m, o.commit(c)
}

func (o *outbox) copyRows() []int { return o.rows("copies", "copy_chunks", "copy_uses", "copy_holds") }

func (o *outbox) wantNoCopies(what string) {
	o.t.Helper()
	wantSame(o.t, what, o.copyRows(), []int{0, 0, 0, 0})
}

func (o *outbox) awaitNoCopies() {
	o.t.Helper()
	testbed.Until(o.t, "the copy to go", func() bool { return o.rows("copies")[0] == 0 })
	o.wantNoCopies("with the copy")
}

func wantRaw(t *testing.T, c Copy, want []byte) {
	t.Helper()
	got, err := io.ReadAll(c.Open(t.Context()))
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d of %d bytes: %v", len(got), len(want), err)
	}
}

// expireHolds makes it look as if no hold had been renewed.
func (o *outbox) expireHolds() {
	succeed(o.t, o.write(o.t.Context(), func(tx sqldb.Runner) error { return tx.Exec(`UPDATE copy_holds SET expires = 1`) }))
}

// otherProcess opens the same store again.
func (o *outbox) otherProcess() *outbox {
	other := *o
	opts := Options{Location: o.location}
	if o.Shared() {
		opts.EncryptionKey = postgresKey
	}
	other.Store = openStore(o.t, opts)
	return &other
}

func TestADownloadKeepsACopyThatAnotherProcessReleases(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		other := o.otherProcess()
		for _, raw := range [][]byte{largeMail, largeMail[:copyChunk], largeMail[:copyChunk+1]} {
			m, ids := o.addCopied(raw, withCopy(o.hook))
			held, release, err := o.Copies().Hold(t.Context(), m)
			succeed(t, err)
			succeed(t, other.deliver(o.hook, ids[0]))
			succeed(t, other.Copies().Sweep(t.Context()))
			wantRaw(t, held, raw)
			release()
			o.awaitNoCopies()
			_, _, err = o.Copies().Hold(t.Context(), m)
			wantSame(t, "afterwards", errors.Is(err, ErrNotFound), true)
		}
	})
}

func TestAHoldIsRenewed(t *testing.T) {
	opts := freshPostgres(t)
	opts.Lease = time.Second
	o := newOutbox(t, openStore(t, opts))
	m, _ := o.addCopied(largeMail, withCopy(o.hook))
	_, release, err := o.Copies().Hold(t.Context(), m)
	succeed(t, err)
	defer release()
	o.expireHolds()
	testbed.Until(t, "the renewal", func() bool { return o.rows("copy_holds WHERE expires > NOW_MICROS")[0] == 1 })
}

func TestWhatADeadProcessHeldIsSwept(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, doomed := t.Context(), o.otherProcess()
		m, ids := o.addCopied(largeMail, withCopy(o.hook))
		_, _, err := doomed.Copies().Hold(ctx, m)
		succeed(t, err)
		doomed.copyOf(ctx, o.newMessage(), largeMail)
		o.end(Delivered, time.Time{}, ids...)

		o.expireHolds()
		succeed(t, doomed.Copies().Sweep(ctx))
		wantSame(t, "after the holder's own sweep", o.rows("copies"), []int{2})
		succeed(t, doomed.Close())
		o.expireHolds()
		succeed(t, o.Copies().Sweep(ctx))
		o.wantNoCopies("after its death")
	})
}

func TestACopyWithoutItsCommitGoesAtOnce(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, abandon := context.WithCancel(t.Context())
		o.copyOf(ctx, o.newMessage(), largeMail)
		abandon()
		o.awaitNoCopies()

		o.addCopied(largeMail, Route{Webhook: o.hook.Number}, Route{Webhook: 99, MaxCopy: anySize})
		o.wantNoCopies("that no delivery wants")

		m := o.newMessage()
		d := o.delivery(o.commit(mailChange(m, event.Message{}, Route{Webhook: o.hook.Number}))[0])
		_, err := o.SaveCopy(t.Context(), d, m, io.MultiReader(bytes.NewReader(largeMail), iotest.ErrReader(io.ErrUnexpectedEOF)), anySize)
		wantSame(t, "the source's error", errors.Is(err, io.ErrUnexpectedEOF), true)
		o.awaitNoCopies()
	})
}

func TestARetainedCopyLastsUntilTheCommitAndNoLonger(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		m, ids := o.addCopied(largeMail, withCopy(o.hook))
		c := mailChange(m, event.Message{}, withCopy(o.hook))
		c.Copies = o.NewCopier(t.Context(), o.desk)
		found, err := c.Copies.Retain(m)
		succeed(t, err)
		wantSame(t, "found", found, true)
		o.end(Delivered, time.Time{}, ids...)
		ids = o.commit(c)
		stored, err := o.UseCopy(t.Context(), o.delivery(ids[0]))
		succeed(t, err)
		wantRaw(t, stored, largeMail)
		o.end(Delivered, time.Time{}, ids...)
		o.wantNoCopies("after the second delivery")
	})
}

func TestACommitFailsIfItsCopyHasGone(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, abandon := context.WithCancel(t.Context())
		m, ids := o.addCopied(largeMail, withCopy(o.hook))
		retained, written := mailChange(m, event.Message{}, withCopy(o.hook)), mailChange(o.newMessage(), event.Message{}, withCopy(o.hook))
		written.Copies = o.copyOf(ctx, written.Messages[0], largeMail)
		retained.Copies = o.NewCopier(ctx, o.desk)
		_, err := retained.Copies.Retain(m)
		succeed(t, err)
		o.end(Delivered, time.Time{}, ids...)
		abandon()
		o.awaitNoCopies()
		for _, c := range []*Change{retained, written} {
			wantSame(t, "refused", errors.Is(o.Commit(t.Context(), o.desk, c), errCopyRemoved), true)
		}
	})
}

func TestCopiesOfOneMessageAtOnceEndAsOneThatGoesWithTheLastDelivery(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		other := o.otherProcess()
		for round := range 40 {
			raw := largeMail[:100]
			if round%10 == 0 {
				raw = largeMail
			}
			m := o.newMessage()
			ids := o.commit(mailChange(m, event.Message{}, Route{Webhook: o.hook.Number}, Route{Webhook: o.other.Number}))
			arrival := mailChange(new(*m), event.Message{}, withCopy(o.hook))
			arrival.Copies = o.copyOf(t.Context(), arrival.Messages[0], raw)
			var group errgroup.Group
			saved := make([]Copy, 2)
			for i, node := range []*outbox{o, other} {
				d := o.delivery(ids[i])
				group.Go(func() (err error) {
					saved[i], err = node.SaveCopy(t.Context(), d, m, bytes.NewReader(raw), anySize)
					return err
				})
			}
			o.end(Delivered, time.Time{}, o.commit(arrival)...)
			succeed(t, group.Wait())
			wantSame(t, "copies", o.rows("copies", "copy_uses", "copy_holds"), []int{1, 2, 0})
			wantRaw(t, saved[0], raw)
			wantRaw(t, saved[1], raw)

			group.Go(func() error { return o.deliver(o.hook, ids[0]) })
			group.Go(func() error { return other.deliver(o.other, ids[1]) })
			succeed(t, group.Wait())
			o.wantNoCopies("after both have succeeded")
		}
	})
}

func TestLinksKeepACopyUntilTheyExpire(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, until := t.Context(), time.Now().Add(time.Hour)
		sendLinks := func(state DeliveryState, until time.Time) []int64 {
			_, ids := o.addCopied(largeMail[:100], withCopy(o.hook))
			succeed(t, o.Record(ctx, o.hook, &Progress{Outcomes: []Outcome{{Deliveries: ids, State: state, LinksUntil: until}}}))
			return ids
		}
		sendLinks(Delivered, until)
		sendLinks(Dead, until)
		owed := sendLinks(Waiting, until)
		sendLinks(Delivered, time.Now().Add(-time.Second))
		succeed(t, o.Copies().Sweep(ctx))
		succeed(t, o.Prune(ctx, until))
		wantSame(t, "past their deliveries' retention", o.rows("deliveries", "copies"), []int{1, 3})
		succeed(t, o.PruneCopies(ctx, until.Add(time.Second)))
		wantSame(t, "past their links", o.rows("copies"), []int{1})
		o.end(Delivered, time.Time{}, owed...)
		o.wantNoCopies("after the last delivery")
	})
}

func TestPurgesTakeTheirCopies(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx := t.Context()
		for range 4 {
			o.addCopied(make([]byte, mostRemoved/2), withCopy(o.hook))
		}
		m, _ := o.addCopied(largeMail, withCopy(o.hook), withCopy(o.other))
		succeed(t, o.PurgeWebhook(ctx, o.hook))
		wantSame(t, "another webhook's", o.rows("copies", "copy_uses", "copy_holds"), []int{1, 1, 0})

		held, release, err := o.Copies().Hold(ctx, m)
		succeed(t, err)
		defer release()
		succeed(t, o.PurgeAccount(ctx, o.desk))
		o.wantNoCopies("under a download")
		_, err = io.ReadAll(held.Open(ctx))
		wantSame(t, "the download fails", errors.Is(err, ErrNotFound), true)
	})
}
