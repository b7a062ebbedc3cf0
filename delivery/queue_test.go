package delivery

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

func slowly(call) int {
	time.Sleep(time.Second)
	return http.StatusOK
}

func TestABurstIsSentOnceWithinTheConcurrency(t *testing.T) {
	simulate(t, Webhook{Account: "desk", Concurrency: 7}, func(t *testing.T, r *rig) {
		r.respondBy(slowly)
		r.mail(numbered(700)...)
		pass(100 * time.Second)
		ids := map[string]bool{}
		for _, c := range r.tried() {
			ids[c.id()] = true
		}
		expect(t, "requests, ids, delivered, peak", []int{len(r.tried()), len(ids), len(r.stored(db.Delivered)), int(r.peak.Load())},
			[]int{700, 700, 700, 7})
	})
}

func TestABurstIsCountedInTheLog(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		r.mail(numbered(300)...)
		pass(2 * time.Second)
		expect(t, "lines", strings.Count(r.log(), "\n"), logLines+1)
		expect(t, "the count is shown", strings.Contains(r.log(), "requests=300"), true)
	})
}

func TestNewMailOvertakesHistory(t *testing.T) {
	simulate(t, Webhook{Concurrency: 1}, func(t *testing.T, r *rig) {
		r.respondBy(slowly)
		r.commit("desk", slices.Repeat([]event.Event{{Type: event.MessageCreated, Message: message("old"), History: true}}, 20)...)
		pass(1500 * time.Millisecond)
		r.mail("new")
		pass(3 * time.Second)
		expect(t, "order", r.subjects(), []any{"old", "old", "new", "old"})
	})
}

func TestOrderedWaitsOnlyWithinAnAccount(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		r.stop()
		r.mail("a", "b") // Stored before the webhook became ordered.
		var refusals atomic.Int64
		r.respondBy(func(c call) int {
			if c.field("message_data.subject") == "b" && refusals.Add(1) <= 2 {
				return http.StatusInternalServerError
			}
			return http.StatusOK
		})
		r.opts.Webhook.Ordered = true
		r.start()
		pass(0)
		r.mail("c", "d")
		r.commit("sales", event.Event{Type: event.MessageCreated, Message: message("other")})
		pass(time.Minute)
		expect(t, "order", r.subjects(), []any{"a", "other", "b", "c", "d"})
	})
}

func batchSizes(calls []call) (sizes []int) {
	for _, c := range calls {
		sizes = append(sizes, strings.Count(string(c.body), `"eventId"`)+strings.Count(string(c.body), `"changeType"`)+strings.Count(string(c.body), `"event_id"`))
	}
	return sizes
}

func TestABatchGoesWhenFullOrOnTime(t *testing.T) {
	for _, ordered := range []bool{false, true} {
		w := Webhook{Format: "comapi", Ordered: ordered, Batch: Batch{MaxSize: 5, Timeout: 30 * time.Second}}
		simulate(t, w, func(t *testing.T, r *rig) {
			for _, subject := range numbered(12) {
				r.mail(subject)
				pass(time.Second)
			}
			pass(27 * time.Second)
			expect(t, "full batches", batchSizes(r.accepted()), []int{5, 5})
			pass(time.Second)
			expect(t, "all batches", batchSizes(r.accepted()), []int{5, 5, 2})
			expect(t, "last member", r.accepted()[2].field("1.payload.title"), "mail 11")

			r.mail(numbered(400)...)
			pass(0)
			expect(t, "batches of a burst", batchSizes(r.accepted()[3:]), slices.Repeat([]int{5}, 80))
		})
	}
}

func TestABatchKeepsItsMembersAndID(t *testing.T) {
	for _, ordered := range []bool{false, true} {
		w := Webhook{Format: "comapi", Ordered: ordered, Batch: Batch{MaxSize: 5, Timeout: time.Second}}
		simulate(t, w, func(t *testing.T, r *rig) {
			r.respond(hang)
			r.mail("a", "b", "c")
			pass(2 * time.Second)
			r.stop() // The attempt is cut short and leaves no record, as in a crash.
			r.respond(http.StatusInternalServerError)
			r.opts.Webhook.Batch.MaxSize = 2
			r.start()
			pass(0)
			r.respond(http.StatusOK)
			r.mail("d")
			pass(time.Minute)
			first := r.tried()[0]
			same := r.filter(func(c call) bool { return c.id() == first.id() })
			expect(t, "attempts at the first batch", batchSizes(same), []int{3, 3, 3})
			expect(t, "its last body", string(same[2].body), string(first.body))
			expect(t, "all requests", len(r.tried()), 4)
		})
	}
}

func TestAnAurinkoBatchIsOfOneAccount(t *testing.T) {
	simulate(t, Webhook{Format: "aurinko", Batch: Batch{MaxSize: 10, Timeout: time.Second}}, func(t *testing.T, r *rig) {
		r.mail("a")
		r.commit("sales", event.Event{Type: event.MessageCreated, Message: message("b")})
		r.mail("c")
		pass(time.Second)
		sizes := map[string]int{}
		for _, c := range r.accepted() {
			sizes[fmt.Sprint(c.field("accountId"))] = batchSizes([]call{c})[0]
		}
		expect(t, "sizes by account", sizes, map[string]int{"1": 2, "2": 1})
	})
}

func TestAStopLetsRequestsEndButNotForLong(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		r.respondBy(func(c call) int {
			if c.has("stuck") {
				return hang
			}
			return slowly(c)
		})
		r.mail("slow", "stuck")
		pass(0)
		began := time.Now()
		r.stop()
		expect(t, "time to stop", time.Since(began), requestGrace)
		expect(t, "delivered", len(r.stored(db.Delivered)), 1)
		expect(t, "attempts used by the stuck one", r.stored(db.Waiting)[0].Tries, 0)
		r.respond(http.StatusOK)
		r.start()
		pass(0)
		expect(t, "accepted", r.subjects(), []any{"slow", "stuck"})
	})
}

func TestNothingIsSentWhileTheLeaseIsInDoubt(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		var held atomic.Bool
		r.opts.Held = held.Load
		r.start()
		r.mail("waits")
		pass(time.Minute)
		expect(t, "requests", len(r.tried()), 0)
		held.Store(true)
		pass(time.Second)
		expect(t, "requests", len(r.tried()), 1)
	})
}

func TestAQueueOfNoWebhookEnds(t *testing.T) {
	r := newRig(t, "", Webhook{})
	r.opts.Row.Number++
	if err := NewQueue(r.opts).Run(t.Context()); !errors.Is(err, db.ErrFenced) {
		t.Fatalf("got %v, want ErrFenced", err)
	}
}
