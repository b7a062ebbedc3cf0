package daemon

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/query"
	"github.com/imaphook/imaphook/internal/testbed"
)

var everySecond = "retry: [" + strings.Repeat("1s, ", 98) + "1h]"

// newCustomer returns a rig whose account "sales" the API has made, and owes one mail to a receiver that refuses it.
func newCustomer(t *testing.T, top string) *rig {
	r := newRig(t)
	r.write(private+top, "", r.hook("all", everySecond), r.hook("stops", "format: standard, events: [account.stopped], "+everySecond))
	r.start()
	r.ok(second(r.Catalog.CreateAccount(t.Context(), r.deskSpec("sales"), catalog.Terms{Verify: true})))
	r.answer(http.StatusInternalServerError)
	r.add("owed")
	r.until("the mail is tried", func() bool { return len(r.receiver.Calls("all")) > 0 })
	return r
}

func (r *rig) answer(status int) {
	r.receiver.Answer(func(testbed.Call) testbed.Reply { return testbed.Reply{Status: status} })
}

func (r *rig) has(accountID string) bool { return r.Catalog.Accounts.ByID(accountID) != nil }

// hasAfter reports whether the account is left when retention has been applied some time from now.
func (r *rig) hasAfter(wait time.Duration) bool {
	r.ok(r.retention.Prune(r.Context(), time.Now().Add(wait)))
	return r.has("sales")
}

func TestADeletedAccountIsErasedAnHourAfterItsLastCallback(t *testing.T) {
	t.Parallel()
	r := newCustomer(t, "")
	r.ok(r.Catalog.DeleteAccount(t.Context(), "sales"))
	if !r.hasAfter(48 * time.Hour) {
		t.Fatal("it was erased while it owed mail")
	}
	r.answer(http.StatusOK)
	r.expect("all", "owed")
	r.until("nothing is owed", func() bool { return r.view("all").Backlog.Waiting+r.view("stops").Backlog.Waiting == 0 })
	anHourAfterDeletion := time.Until(r.Catalog.Accounts.ByID("sales").Deleted.Add(time.Hour + time.Microsecond))
	if !r.hasAfter(anHourAfterDeletion) || r.hasAfter(61*time.Minute) {
		t.Error("it was not erased an hour after its last callback")
	}
}

func TestADeletedAccountIsErasedAfterRetentionWhateverItOwes(t *testing.T) {
	t.Parallel()
	r := newCustomer(t, "retention: 20m\n")
	r.ok(r.Catalog.DeleteAccount(t.Context(), "sales"))
	if !r.hasAfter(19*time.Minute) || r.hasAfter(21*time.Minute) {
		t.Error("it was not erased after retention")
	}
}

func TestErasingADeletedAccountStopsItOnce(t *testing.T) {
	t.Parallel()
	r := newCustomer(t, "")
	r.ok(r.Catalog.DeleteAccount(t.Context(), "sales"))
	r.ok(r.Catalog.EraseAccount(t.Context(), "sales"))
	r.refused(r.Catalog.EraseAccount(t.Context(), "sales"), http.StatusNotFound, "")
	r.restart()
	r.answer(http.StatusOK)
	r.until("the last of it is gone", func() bool { return !r.has("sales") })
	if mails, stops := len(r.receiver.Accepted("all")), len(r.receiver.Accepted("stops")); mails != 0 || stops != 1 {
		t.Errorf("%d mails and %d stops were delivered", mails, stops)
	}
}

func TestAnErasureThatWasOnlyRecordedIsFinishedAtTheNextStart(t *testing.T) {
	t.Parallel()
	r := newCustomer(t, "")
	r.stop()
	killed := r.command()
	sales := killed.Catalog.Accounts.ByID("sales").Account()
	r.ok(db.NewEraser(killed.Store).Begin(t.Context(), db.Erasure{Account: sales}))
	r.answer(http.StatusOK)
	r.start()
	r.expectStates()
	r.until("the last of it is gone", func() bool { return !r.has("sales") })
	if calls := r.receiver.Accepted("all"); len(calls) > 0 || r.view("all").Backlog.Waiting > 0 {
		t.Errorf("its mail was delivered %d times, or is still owed", len(calls))
	}
}

func TestErasedIDsAreFreeWhileTheStopIsOwed(t *testing.T) {
	t.Parallel()
	r := newCustomer(t, "")
	own := config.WebhookSpec{ID: "own", Account: "sales", CallbackURL: r.receiver.URL("own"), Format: "standard", Events: []string{"account.stopped"}}
	r.ok(second(r.Catalog.CreateWebhook(t.Context(), own, catalog.Vendor{})))
	r.ok(r.Catalog.EraseAccount(t.Context(), "sales"))
	r.until("its own webhook is told", func() bool { return len(r.receiver.Calls("own")) > 0 })
	own.Account = ""
	r.ok(second(r.Catalog.CreateWebhook(t.Context(), own, catalog.Vendor{})))
	r.ok(second(r.Catalog.CreateAccount(t.Context(), r.deskSpec("sales"), catalog.Terms{Verify: true})))
	r.answer(http.StatusOK)
	r.add("afresh")
	r.expect("all", "afresh")
}

func TestAFileTakesUpTheIDOfAPurgedAccount(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	stops := r.hook("stops", "format: standard, events: [account.stopped]")
	r.write("", r.desk(""), stops)
	r.start()
	r.refused(r.Catalog.EraseAccount(t.Context(), "desk"), http.StatusConflict, "")
	old := r.Catalog.Accounts.ByID("desk").Number
	r.stop()
	r.write("", "", stops)
	r.ok(r.command().Catalog.PurgeAccount(t.Context(), "desk"))
	r.write("", r.desk(""), stops)
	r.start()
	deliveries, _, err := r.Query.Deliveries(t.Context(), query.DeliveryQuery{})
	if a := r.Catalog.Accounts.ByID("desk"); err != nil || len(deliveries) > 0 || !a.Defined() || a.Number == old {
		t.Errorf("the account is %+v, with the deliveries %v (%v)", a, deliveries, err)
	}
}
