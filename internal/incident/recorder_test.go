package incident

import (
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/imaphook/imaphook/db"
)

func TestAFailureIsStoredAndNotifiedOnce(t *testing.T) {
	ctx := t.Context()
	store, err := db.Open(ctx, db.Options{Location: filepath.Join(t.TempDir(), "imaphook.db")})
	succeed(t, err)
	defer store.Close()
	account, err := store.RegisterAccount(ctx, "desk")
	succeed(t, err)
	row, err := store.RegisterWebhook(ctx, "hook")
	succeed(t, err)
	hook := webhook(t, row.Number, "failure_notif_url: http://127.0.0.1/failed")
	refreshes := 0
	recorder := NewRecorder(store, slog.New(slog.DiscardHandler), func(int64) { refreshes++ })
	save := func(c Change, wantFailures, wantNotifications int) {
		t.Helper()
		succeed(t, recorder.Save(ctx, []Change{c}))
		failures, err := store.Failures(ctx, row.Number)
		succeed(t, err)
		notifications, err := store.Deliveries(ctx, db.DeliveryQuery{Webhook: row.Number, Limit: 9})
		succeed(t, err)
		if len(failures) != wantFailures || len(notifications) != wantNotifications {
			t.Errorf("%d failures and %d notifications, want %d and %d", len(failures), len(notifications), wantFailures, wantNotifications)
		}
	}
	save(Change{db.Account{Number: account.Number + 1}, hook, "of an account that is gone"}, 0, 0)
	save(Change{account, hook, "down"}, 1, 1)
	save(Change{account, hook, "still down"}, 1, 1)
	save(Change{account, hook, ""}, 0, 1)
	if refreshes != 4 {
		t.Errorf("the queue was told %d times, want 4", refreshes)
	}
}
