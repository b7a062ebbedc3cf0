package catalog

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/config"
)

// rig is a daemon's catalog on SQLite, with what its subscriber has been told.
type rig struct {
	*Catalog
	t    *testing.T
	dir  string
	told []string
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, dir: t.TempDir()}
	cfg := r.file("")
	store, err := db.Open(t.Context(), db.Options{Location: cfg.Database})
	r.ok(err)
	t.Cleanup(func() { r.ok(store.Close()) })
	r.Catalog = New(cfg, store, delivery.NewSender(nil), slog.New(slog.DiscardHandler))
	r.Subscribe(Subscriber{Changed: func(_ context.Context, c Change) {
		r.told = slices.Concat(r.told, describe(c.Accounts), describe(c.Webhooks))
	}})
	return r
}

func describe[T item[T]](updates []Update[T]) (texts []string) {
	var none T
	for _, u := range updates {
		switch {
		case u.New == none:
			texts = append(texts, u.Old.entry().ID+" purged")
		case u.Old == none:
			texts = append(texts, u.New.entry().ID+" added")
		case u.New.Defined():
			texts = append(texts, u.New.entry().ID+" changed")
		default:
			texts = append(texts, u.New.entry().ID+" undefined")
		}
	}
	return texts
}

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) file(text string) *config.Config {
	cfg, err := config.Parse(filepath.Join(r.dir, "config.yaml"), []byte("secret: a-secret-of-some-length\nallow_private_networks: true\n"+text))
	r.ok(err)
	return cfg
}

// expect checks the outcome of a step, and all that the subscriber was told in it.
func (r *rig) expect(err error, want ...string) {
	r.t.Helper()
	r.ok(err)
	if !slices.Equal(r.told, want) {
		r.t.Fatalf("told %q, want %q", r.told, want)
	}
	r.told = nil
}

const desk = "accounts: [{id: desk, email: desk@example.org, imap: {host: 127.0.0.1, username: a, password: b}}]\n"

func TestSubscribersAreToldOnlyOfWhatAFileChanges(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	hook := func(path string) string {
		return "webhooks: [{id: all, callback_url: 'http://127.0.0.1/" + path + "'}]"
	}
	r.expect(r.ApplyFile(ctx, r.file(desk+hook("a"))), "desk added", "all added")
	r.expect(r.ApplyFile(ctx, r.file(desk+hook("a"))))
	r.expect(r.ApplyFile(ctx, r.file(desk+hook("b"))), "all changed")
	r.expect(r.ApplyFile(ctx, r.file(hook("b"))), "desk undefined")
	if a, err := r.Accounts.Get("desk"); err != nil || a.Info.Email != "desk@example.org" {
		t.Errorf("a dormant account has lost what its callbacks tell: %+v, %v", a, err)
	}
	if _, err := r.Accounts.Defined("desk"); err == nil || apierr.From(err).Status != http.StatusConflict {
		t.Errorf("a dormant account is defined: %v", err)
	}
	r.expect(r.PurgeAccount(ctx, "desk"), "desk undefined", "desk purged")
}

func TestACommandsEditIsFollowed(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	failure := errors.New("the store is away")
	r.Subscribe(Subscriber{OutboxChanged: func(context.Context) error {
		r.told = append(r.told, "outbox")
		return failure
	}})
	r.expect(r.ApplyFile(ctx, r.file(desk)), "desk added")
	command, err := Open(ctx, r.file(""), r.store, r.sender)
	r.ok(err)
	if !command.Unloaded() || r.Unloaded() {
		t.Error("only the command's file differs from what was applied")
	}
	_, err = command.CreateWebhook(ctx, config.WebhookSpec{ID: "made", CallbackURL: "http://127.0.0.1/"}, Vendor{})
	r.expect(err)
	r.ok(command.SetActive(ctx, "made", false))
	if err := r.Follow(ctx); !errors.Is(err, failure) {
		t.Fatalf("a subscriber's failure was dropped: %v", err)
	}
	failure = nil
	r.expect(r.Follow(ctx), "made added", "outbox", "outbox")
	r.expect(r.Follow(ctx))
}

func TestPagesAreInOrderOfNumberAndSkipTheDeleted(t *testing.T) {
	var accounts Registry[*Account]
	next := map[string]*Account{}
	for i, id := range strings.Fields("e d c b a") {
		next[id] = &Account{Entry: Entry{Registration: db.Registration{ID: id, Number: int64(i + 1)}}}
	}
	next["d"].Deleted = time.Now()
	accounts.replace(next)
	for paging, want := range map[Paging]string{{}: "ecba", {Limit: 2}: "ec", {After: 1, Offset: 1}: "ba", {After: 5}: ""} {
		page, total := accounts.Page(paging, func(*Account) bool { return true })
		var got strings.Builder
		for _, a := range page {
			got.WriteString(a.ID)
		}
		if got.String() != want || total != 4 {
			t.Errorf("%+v: got %q of %d, want %q of 4", paging, &got, total, want)
		}
	}
}
