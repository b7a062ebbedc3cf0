package delivery

import (
	"net/http"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

func TestAPauseSkipsOnlyInContextIO(t *testing.T) {
	for _, format := range Formats() {
		simulate(t, Webhook{Format: format}, func(t *testing.T, r *rig) {
			r.operate(r.store.Pause)
			r.mail("in the pause")
			r.start()
			pass(day)
			expect(t, format+" requests in a pause", len(r.tried()), 0)
			r.operate(r.store.Resume)
			want := []int{1, 0}
			if format == "contextio" {
				want = []int{0, 1}
			}
			expect(t, format+" accepted and skipped", []int{len(r.accepted()), len(r.stored(db.Skipped))}, want)
		})
	}
}

func TestAReceiverStopsItsWebhookUntilResume(t *testing.T) {
	for _, c := range []struct {
		format        string
		status, mails int
		want          db.Condition
	}{
		{"standard", http.StatusGone, 1, db.Disabled},
		{"aurinko", http.StatusUnprocessableEntity, 1, db.Ended},
		{"missive", http.StatusInternalServerError, 51, db.Disabled},
	} {
		simulate(t, Webhook{Format: c.format, Retry: []time.Duration{}}, func(t *testing.T, r *rig) {
			r.respond(c.status)
			r.mail(numbered(c.mails - 1)...)
			pass(0)
			expect(t, c.format+" before the last straw", r.condition(), db.Active)
			r.start()
			r.mail("the last straw")
			pass(0)
			expect(t, c.format, r.condition(), c.want)
			expect(t, "notices of it", len(r.filter(func(c call) bool { return c.has("disabled") })), 1)

			r.respond(http.StatusOK)
			r.start()
			r.mail("while stopped")
			pass(day)
			expect(t, "skipped", len(r.stored(db.Skipped)), 1)
			r.operate(r.store.Resume)
			r.mail("after")
			pass(0)
			expect(t, "accepted and state", []any{len(r.accepted()), r.condition()}, []any{1, db.Active})
		})
	}
}

func TestNylasFailsAfterThreeDays(t *testing.T) {
	simulate(t, Webhook{Format: "nylas"}, func(t *testing.T, r *rig) {
		r.respond(http.StatusInternalServerError)
		r.mail("first")
		pass(14 * time.Minute)
		expect(t, "after 14 minutes", r.condition(), db.Active)
		pass(6 * time.Minute)
		expect(t, "after 20 minutes", r.condition(), db.Failing)
		r.respond(http.StatusOK)
		pass(time.Hour)
		expect(t, "after a success", r.condition(), db.Active)

		r.respond(http.StatusInternalServerError)
		for range 8 {
			r.mail("refused")
			pass(9 * time.Hour)
			expect(t, "within three days", r.condition(), db.Failing)
			r.start()
		}
		r.mail("refused")
		pass(time.Hour)
		expect(t, "after three days by a clock that may have jumped", r.condition(), db.Failing)
		r.mail("refused")
		pass(0)
		expect(t, "after three days", r.condition(), db.Failed)
		r.mail("skipped")
		expect(t, "skipped", len(r.stored(db.Skipped)), 1)
	})
}

func TestEventsWaitForTheHandshake(t *testing.T) {
	for _, format := range []string{"nylas", "aurinko", "missive"} {
		simulate(t, Webhook{Format: format}, func(t *testing.T, r *rig) {
			r.start()
			pass(day)
			expect(t, "handshakes after a restart", r.handshakes, 1)

			r.locked(func() { r.failHandshakes = true })
			r.opts.Webhook.CallbackURL += "&moved"
			r.start()
			r.mail("waits")
			pass(time.Minute)
			expect(t, format, []any{r.condition(), len(r.tried())}, []any{db.AwaitingHandshake, 0})
			r.locked(func() { r.failHandshakes = false })
			pass(10 * time.Second)
			expect(t, format, []any{r.condition(), len(r.accepted())}, []any{db.Active, 1})

			before := r.handshakes
			r.operate(r.store.Pause)
			r.operate(r.store.Resume)
			expect(t, "handshakes after a resume", r.handshakes, before+1)
		})
	}
}

func TestAFailureHoldsOnlyItsAccountUntilResume(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		r.manualResume = true
		_, err := r.store.RaiseFailure(t.Context(), r.accounts["desk"], r.opts.Row.Number, "refused", true)
		must(t, err)
		r.mail("held")
		r.commit("sales", event.Event{Type: event.MessageCreated, Message: message("free")})
		pass(day)
		expect(t, "before the reset", r.subjects(), []any{"free"})
		r.operate(r.store.Resume)
		expect(t, "after the reset", r.subjects(), []any{"free", "held"})
	})
}

func TestAurinkoHearsOfTroubleAndOnlyThenOfItsEnd(t *testing.T) {
	simulate(t, Webhook{Format: "aurinko", Ordered: true, Batch: Batch{MaxSize: 5}}, func(t *testing.T, r *rig) {
		running := event.Event{Type: event.AccountRunning}
		r.commit("desk", running, event.Event{Type: event.AccountInvalid, Error: "expired"}, running, running)
		pass(0)
		var got []any
		for _, c := range r.accepted() {
			got = append(got, c.field("lifecycleEvent"), c.field("error"), c.field("payloads"))
		}
		expect(t, "lifecycle", got, []any{"error", "expired", nil, "active", nil, nil})
	})
}

func TestAChangeOfFormatSkipsWhatItCannotSay(t *testing.T) {
	simulate(t, Webhook{Format: "standard"}, func(t *testing.T, r *rig) {
		r.stop()
		r.commit("desk", event.Event{Type: event.FolderCreated, Folder: &event.Folder{Name: "New"}})
		r.mail("still said")
		r.opts.Webhook.Format = "comapi"
		r.start()
		pass(0)
		expect(t, "accepted and skipped", []int{len(r.accepted()), len(r.stored(db.Skipped))}, []int{1, 1})
	})
}
