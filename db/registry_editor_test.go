package db

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

func TestReplaceNeedsTheDefinitionThatIsStored(t *testing.T) {
	eachLocation(t, func(t *testing.T, opts Options) {
		s, ctx := openStore(t, opts), t.Context()
		editor := NewEditor(s)
		succeed(t, s.Define(ctx, WebhookKind, "app", "first"))
		succeed(t, editor.Replace(ctx, WebhookKind, "app", "first", "second"))
		wantSame(t, "a stale edit is refused", errors.Is(editor.Replace(ctx, WebhookKind, "app", "first", "third"), ErrChanged), true)
		wantSame(t, "an unknown id is refused", errors.Is(editor.Replace(ctx, WebhookKind, "none", "first", "third"), ErrNotFound), true)
		stored, err := s.Registration(ctx, WebhookKind, "app")
		succeed(t, err)
		wantSame(t, "definition", stored.Definition, event.Secret("second"))
	})
}

func TestTheAccountsOfAnOlderStoreKeepStartingNow(t *testing.T) {
	eachLocation(t, func(t *testing.T, opts Options) {
		// A store that has accounts must have the proof of its key, which any store with that key can supply.
		opts.EncryptionKey = "the-key-of-both-stores"
		other := openStore(t, Options{Location: filepath.Join(t.TempDir(), "other.db"), EncryptionKey: opts.EncryptionKey})
		var proof []byte
		succeed(t, other.read(t.Context()).Query(readProof).One(&proof))
		writeOlderStore(t, opts, 12, func(tx sqldb.Runner) error {
			return errors.Join(
				tx.Exec(`INSERT INTO encryption (id, proof) VALUES (1, ?)`, proof),
				tx.Exec(`INSERT INTO accounts (number, id, origin, created) VALUES (900, 'older', 'file', 1)`))
		})
		s, ctx := openStore(t, opts), t.Context()
		succeed(t, s.Declare(ctx, []string{"older", "newer"}, nil))
		changes, err := NewEditor(s).RecordStarts(ctx, "all", map[string]string{"older": "-7d", "newer": ""})
		succeed(t, err)
		wantSame(t, "changes at first", len(changes), 0)
		changes, err = NewEditor(s).RecordStarts(ctx, "+1d", map[string]string{"older": "", "newer": ""})
		succeed(t, err)
		wantSame(t, "changes", changes, []StartChange{{"older", "-7d", "now"}})
		newer, err := s.Registration(ctx, AccountKind, "newer")
		succeed(t, err)
		wantSame(t, "the default of the newer account", newer.DefaultStart, "all")
	})
}
