package db

import (
	"errors"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/imaphook/imaphook/event"
)

// wholeMail has every part.
func wholeMail() event.Message {
	return event.Message{
		Headers: []event.Header{{Name: "From", Value: "ann@example.org"}, {Name: "Subject", Value: "Hello"}},
		Bodies:  []event.Body{{Type: "text/plain", Part: "1", Content: "the text"}},
		Content: &event.Content{Text: "the text", Reply: "text"},
	}
}

func (o *outbox) newMessage() *Message {
	o.mails++
	return &Message{Fingerprint: o.mails}
}

// mailChange has an event for each route, about a message of desk that was read as read is.
func mailChange(m *Message, read event.Message, routes ...Route) *Change {
	c := &Change{Messages: []*Message{m}}
	for _, route := range routes {
		e := event.Event{Type: event.FolderAdded, Message: &read}
		c.Entries = append(c.Entries, Entry{Event: e, Of: m, Routes: []Route{route}, Copied: route.MaxCopy > 0})
	}
	return c
}

// commit stores a change of desk, and returns the id of each entry's first delivery.
func (o *outbox) commit(c *Change) (ids []int64) {
	o.t.Helper()
	succeed(o.t, o.Commit(o.t.Context(), o.desk, c))
	for _, e := range c.Entries {
		ids = append(ids, e.Sequence*perEvent)
	}
	return ids
}

func (o *outbox) delivery(id int64) *Delivery {
	o.t.Helper()
	d, _, err := o.Delivery(o.t.Context(), id)
	succeed(o.t, err)
	return &d
}

// wantContent checks the parts that a delivery's callback would have.
func (o *outbox) wantContent(what string, id int64, want event.Message) {
	o.t.Helper()
	e := o.delivery(id).Event
	succeed(o.t, o.LoadContent(o.t.Context(), e))
	wantSame(o.t, what, event.Message{Headers: e.Message.Headers, Bodies: e.Message.Bodies, Content: e.Message.Content}, want)
}

// deliver records a success under a webhook's lease. Unlike end, it may run in any goroutine.
func (o *outbox) deliver(w Webhook, id int64) error {
	return o.Record(o.t.Context(), w, &Progress{Outcomes: []Outcome{{Deliveries: []int64{id}, State: Delivered}}})
}

func withParts(w Webhook, parts Parts) Route {
	return Route{Webhook: w.Number, Content: true, Parts: parts}
}

func TestContentsAreStoredOnceAndGoWithTheLastClaim(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		routes := slices.Repeat([]Route{withParts(o.hook, BodiesPart)}, 200)
		needsNone, gone := Route{Webhook: o.other.Number}, Route{Webhook: 99, Content: true}
		ids := o.commit(mailChange(o.newMessage(), wholeMail(), append(routes, needsNone, gone)...))
		wantSame(t, "rows", o.rows("contents", "content_uses"), []int{1, 200})

		o.end(Delivered, time.Time{}, ids[1:200]...)
		o.end(Dead, time.Time{}, ids[0])
		o.wantContent("a dead delivery", ids[0], event.Message{Bodies: wholeMail().Bodies})
		o.wantContent("one that needs none", ids[200], event.Message{})
		succeed(t, o.Replay(t.Context(), ids[0]))
		o.end(Delivered, time.Time{}, ids[0])
		wantSame(t, "after the last", o.rows("contents", "content_uses"), []int{0, 0})
	})
}

func TestLaterEventsAddToTheContents(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		m, whole := o.newMessage(), wholeMail()
		cutShort := event.Message{Headers: whole.Headers, Bodies: []event.Body{{Content: "the"}}}
		first := o.commit(mailChange(m, cutShort, withParts(o.hook, HeadersPart|BodiesPart)))[0]
		text := event.Message{Bodies: whole.Bodies, Content: whole.Content}
		second := o.commit(mailChange(m, text, withParts(o.hook, BodiesPart|ContentPart)))[0]
		third := o.commit(mailChange(m, event.Message{}, withParts(o.hook, BodiesPart)))[0]

		o.wantContent("the first", first, event.Message{Headers: whole.Headers, Bodies: whole.Bodies})
		o.wantContent("the second", second, text)
		o.wantContent("one whose text the server withheld", third, event.Message{Bodies: whole.Bodies})
		o.end(Delivered, time.Time{}, first, third)
		wantSame(t, "without the headers", o.rows("contents"), []int{2})
	})
}

func TestADeliveryTakesStoredContentsOnlyIfTheyAreWhatItNeeds(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, whole, later := t.Context(), wholeMail(), Route{Webhook: o.hook.Number}
		ids := o.commit(mailChange(o.newMessage(), whole, withParts(o.hook, HeadersPart), later, later))
		same, more := o.delivery(ids[1]), o.delivery(ids[2])
		wantSame(t, "kept before", same.Keeps(HeadersPart), false)
		succeed(t, o.Contents().Use(ctx, same, HeadersPart))
		wantSame(t, "kept after", same.Keeps(HeadersPart) && o.delivery(same.ID).Keeps(HeadersPart), true)
		wantSame(t, "more than is stored", errors.Is(o.Contents().Use(ctx, more, allParts), ErrNotFound), true)
		succeed(t, o.Contents().Save(ctx, more, allParts, &whole))
		wantSame(t, "size", more.Size, o.delivery(more.ID).Size)

		o.end(Delivered, time.Time{}, ids[0])
		o.wantContent("used", same.ID, event.Message{Headers: whole.Headers})
		o.wantContent("saved", more.ID, whole)
		o.end(Delivered, time.Time{}, same.ID, more.ID)
		wantSame(t, "for a delivery that has ended", errors.Is(o.Contents().Save(ctx, more, allParts, &whole), ErrDeliveryEnded), true)
		wantSame(t, "rows", o.rows("contents", "content_uses"), []int{0, 0})

		succeed(t, o.Replay(ctx, more.ID))
		_, err := o.RestoreContent(ctx, &event.Event{Sequence: more.Event.Sequence, Message: &whole})
		succeed(t, err)
		o.wantContent("restored", more.ID, whole)
	})
}

func TestContentsSurviveClaimsThatEndAndBeginAtOnce(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		for round := range 60 {
			m := o.newMessage()
			ids := o.commit(mailChange(m, wholeMail(), withParts(o.hook, 0), withParts(o.other, 0)))
			var group errgroup.Group
			group.Go(func() error { return o.deliver(o.hook, ids[0]) })
			group.Go(func() error { return o.deliver(o.other, ids[1]) })
			if round%2 == 0 {
				later := o.commit(mailChange(m, wholeMail(), withParts(o.hook, 0)))[0]
				succeed(t, group.Wait())
				o.wantContent("the later event", later, wholeMail())
				succeed(t, o.deliver(o.hook, later))
			}
			succeed(t, group.Wait())
			wantSame(t, "rows", o.rows("contents", "content_uses"), []int{0, 0})
		}
	})
}
