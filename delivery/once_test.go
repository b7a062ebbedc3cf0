package delivery

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/db"
)

// runOnce makes a single run with a new queue, and returns what it did and how long it took.
func (r *rig) runOnce() (Summary, time.Duration) {
	r.tb.Helper()
	began := time.Now()
	r.opts.Once = true
	r.start()
	must(r.tb, r.queue.Flush(r.tb.Context()))
	r.stop()
	return r.queue.Summary(), time.Since(began)
}

func (r *rig) mailMany(n int) {
	for i := range n {
		r.mail(fmt.Sprint("mail ", i))
	}
}

func TestASingleRunTriesEachDeliveryOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "", Webhook{Concurrency: 1, Retry: []time.Duration{time.Second, time.Hour}}.WithDefaults())
		r.mailMany(10)
		r.respondBy(func(call) int {
			time.Sleep(5 * time.Second) // The retries of the earlier ones come due meanwhile.
			return http.StatusInternalServerError
		})
		for run := 1; run <= 2; run++ {
			sum, _ := r.runOnce()
			expect(t, "failed, dead and requests", []int{sum.Failed, sum.Dead, len(r.tried())}, []int{10, 0, 10 * run})
			time.Sleep(time.Minute)
		}
		sum, took := r.runOnce()
		expect(t, "a run before the retries are due", sum, Summary{})
		expect(t, "its length", took, 0)
		time.Sleep(2 * time.Hour)
		sum, _ = r.runOnce()
		expect(t, "dead, and notifications", []int{sum.Dead, len(r.notices())}, []int{10, 1})
	})
}

func TestSingleRunsDoNotUseUpRetriesWhileTheReceiverIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "", Webhook{Concurrency: 1, Retry: []time.Duration{time.Hour}}.WithDefaults())
		r.mailMany(12)
		r.respond(refuse)
		sum, took := r.runOnce()
		expect(t, "down, failed and the length", []any{sum.Down, sum.Failed, took}, []any{true, failuresUntilDown, "0s"})
		for range 10 {
			time.Sleep(time.Minute)
			r.runOnce()
		}
		expect(t, "requests, and dead deliveries", []int{len(r.tried()), len(r.stored(db.Dead))}, []int{12, 0})
		r.respond(http.StatusOK)
		time.Sleep(2 * time.Hour)
		sum, _ = r.runOnce()
		expect(t, "the last run", sum, Summary{Delivered: 12})
	})
}

func TestASingleRunKeepsTheOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "", Webhook{Ordered: true, Retry: []time.Duration{time.Second}}.WithDefaults())
		r.mail("one", "two")
		r.respond(http.StatusInternalServerError)
		r.runOnce()
		expect(t, "requests", len(r.tried()), 1)
		r.respond(http.StatusOK)
		time.Sleep(time.Minute)
		r.runOnce()
		expect(t, "order", r.subjects(), []any{"one", "two"})
	})
}

func TestASingleRunSendsBatchesThatAreNotFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "", Webhook{Format: "standard", Batch: Batch{MaxSize: 5, Timeout: time.Minute}}.WithDefaults())
		r.mailMany(7)
		sum, took := r.runOnce()
		expect(t, "delivered, requests and the length", []any{sum.Delivered, len(r.tried()), took}, []any{7, 2, "0s"})
	})
}

func TestASingleRunKeepsAShortPaceAndLeavesTheRestOfALongOne(t *testing.T) {
	for pace, want := range map[time.Duration]string{10 * time.Second: "3 20s false", time.Hour: "1 0s true"} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, "", Webhook{Pace: pace}.WithDefaults())
			r.mailMany(3)
			sum, took := r.runOnce()
			expect(t, "delivered, the length and whether some are left", fmt.Sprint(sum.Delivered, took, !sum.NextRequest.IsZero()), want)
			sum, _ = r.runOnce()
			expect(t, "delivered by a run just after it", sum.Delivered, 0)
		})
	}
}

func TestASingleRunAsksForOneHandshake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, "", Webhook{Format: "nylas"}.WithDefaults())
		r.mail("one")
		r.failHandshakes = true
		r.runOnce()
		expect(t, "handshakes, requests and the state", []any{r.handshakes, len(r.tried()), r.condition()}, []any{1, 0, db.AwaitingHandshake})
		r.failHandshakes = false
		sum, _ := r.runOnce()
		expect(t, "delivered, and the state", []any{sum.Delivered, r.condition()}, []any{1, db.Active})
	})
}
