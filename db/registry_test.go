package db

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
)

func registrationOf(t *testing.T, s *Store, kind Kind, id string) Registration {
	t.Helper()
	r, err := s.Registration(t.Context(), kind, id)
	succeed(t, err)
	return r
}

func TestWhatLeavesTheFileIsDormantUntilItReturns(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx := t.Context()
		succeed(t, s.Declare(ctx, []string{"desk"}, []string{"all"}))
		first := registrationOf(t, s, AccountKind, "desk")
		succeed(t, s.Declare(ctx, nil, []string{"all"}))
		wantSame(t, "dormant", registrationOf(t, s, AccountKind, "desk").Dormant.IsZero(), false)

		succeed(t, s.Define(ctx, WebhookKind, "made", "definition"))
		wantSame(t, "a clash", errors.Is(s.Declare(ctx, []string{"desk"}, []string{"made"}), ErrTaken), true)
		wantSame(t, "dormant after a clash", registrationOf(t, s, AccountKind, "desk").Dormant.IsZero(), false)
		wantSame(t, "an id of the file", errors.Is(s.Define(ctx, AccountKind, "desk", "definition"), ErrTaken), true)

		succeed(t, s.Declare(ctx, []string{"desk"}, []string{"all"}))
		wantSame(t, "put back", registrationOf(t, s, AccountKind, "desk"), first)

		succeed(t, s.SetInactiveInFile(ctx, registrationOf(t, s, WebhookKind, "all").Webhook(), true))
		inactive, err := s.InactiveInFile(ctx)
		succeed(t, err)
		wantSame(t, "inactive", inactive, map[string]bool{"all": true})
	})
}

func TestEditsCanBeFollowedAndPurged(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx := t.Context()
		succeed(t, s.Define(ctx, AccountKind, "desk", "first"))
		succeed(t, s.Define(ctx, WebhookKind, "made", "kept"))
		succeed(t, s.Redefine(ctx, AccountKind, "desk", "second"))
		desk, made := registrationOf(t, s, AccountKind, "desk"), registrationOf(t, s, WebhookKind, "made")
		wantSame(t, "definition", string(desk.Definition), "second")

		seen := time.Unix(1e9, 0).UTC()
		succeed(t, s.SaveCheckups(ctx, []CheckupChange{
			{Account: Account{Number: 99}},
			{desk.Account(), Checkup{Announced: event.AccountStopped}, []Entry{{
				Event: event.Event{Type: event.AccountStopped}, Routes: []Route{{Webhook: made.Number}},
			}}},
		}))
		succeed(t, s.SaveLastSyncs(ctx, map[int64]time.Time{desk.Number: seen}))
		checkups, err := s.Checkups(ctx, []int64{desk.Number, 99})
		succeed(t, err)
		wantSame(t, "checkups", checkups, map[int64]Checkup{desk.Number: {Announced: event.AccountStopped, LastSync: seen}})
		owed := func(want bool) {
			t.Helper()
			owes, err := s.Owes(ctx, AccountKind, desk.Number)
			waiting, err2 := s.WebhooksWaiting(ctx)
			succeed(t, errors.Join(err, err2))
			wantSame(t, "owed", []bool{owes, slices.Contains(waiting, made.Number)}, []bool{want, want})
		}
		owed(true)

		before, err := s.Revision(ctx)
		succeed(t, errors.Join(err, s.Pause(ctx, made.Number)))
		switches, err := s.Switches(ctx)
		succeed(t, err)
		wantSame(t, "switched", slices.Collect(maps.Keys(switches)), []int64{made.Number})
		succeed(t, s.Delete(ctx, "desk", []string{"made"}))
		wantSame(t, "a deleted account's definition", string(registrationOf(t, s, AccountKind, "desk").Definition), "")
		wantSame(t, "its webhook's", string(registrationOf(t, s, WebhookKind, "made").Definition), "kept")
		succeed(t, errors.Join(s.PurgeAccount(ctx, desk.Account()), s.PurgeWebhook(ctx, made.Webhook()), s.TestWrite(ctx)))
		owed(false)
		edits, err := s.Edits(ctx, before, before+100)
		succeed(t, err)
		wantSame(t, "edits", edits, slices.Repeat([]Edit{{AccountKind, "desk"}, {WebhookKind, "made"}}, 2))
		wantSame(t, "a commit after the purge", errors.Is(s.Commit(ctx, desk.Account(), &Change{}), ErrFenced), true)
	})
}

func TestAnAccountStartsWhenItIsAddedAndAfreshAfterAPurge(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, before := t.Context(), time.Now().Truncate(time.Microsecond)
		mailboxOf := func(id string) Mailbox {
			t.Helper()
			box, err := s.Mailbox(ctx, registrationOf(t, s, AccountKind, id).Account())
			succeed(t, err)
			return box
		}
		succeed(t, s.Define(ctx, AccountKind, "untried", "a definition"))
		started := mailboxOf("untried").Started
		wantSame(t, "it started when it was defined", started.Before(before) || started.After(time.Now()), false)

		tried := time.Unix(1e9, 0).UTC()
		start := &Change{
			Mailbox: &Mailbox{Login: "desk", Started: tried, Listed: tried},
			Folders: []*Folder{{Folder: event.Folder{Name: "INBOX"}, State: FolderWatched, NextUID: 7}},
		}
		succeed(t, s.DefineStarted(ctx, "tried", "a definition", start))
		box := mailboxOf("tried")
		wantSame(t, "its times", []time.Time{box.Started, box.Listed}, []time.Time{tried, tried})
		wantSame(t, "its position", box.Folders[0].NextUID, 7)

		succeed(t, s.PurgeAccount(ctx, registrationOf(t, s, AccountKind, "untried").Account()))
		again, err := s.RegisterAccount(ctx, "untried")
		succeed(t, err)
		box, err = s.Mailbox(ctx, again)
		succeed(t, err)
		wantSame(t, "the old starting point is kept", box.Started.Equal(started), false)
	})
}

func TestNoncesAreRefusedUntilTheyExpire(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		var got []bool
		for _, keep := range []time.Duration{-time.Second, time.Hour, time.Hour} {
			fresh, err := s.UseNonce(t.Context(), "once\x00", time.Now().Add(keep))
			succeed(t, err)
			got = append(got, fresh)
		}
		wantSame(t, "fresh", got, []bool{true, true, false})
	})
}

func TestDefinitionsAreEncrypted(t *testing.T) {
	opts := freshSQLite(t)
	succeed(t, openStore(t, opts).Define(t.Context(), AccountKind, "desk", "a password in a definition"))
	for _, suffix := range []string{"", "-wal"} {
		stored, err := os.ReadFile(opts.Location + suffix)
		succeed(t, err)
		wantSame(t, "in the clear", bytes.Contains(stored, []byte("a password in")), false)
	}
}

func TestOneDaemonHoldsAFileByAnyName(t *testing.T) {
	path := freshSQLite(t).Location
	succeed(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Symlink(path, path+"-link")))
	unlock, err := Lock(path)
	succeed(t, err)
	_, err = Lock(path + "-link")
	wantSame(t, "refused and locked", errors.Is(err, ErrLocked) && Locked(path), true)
	succeed(t, unlock())
	wantSame(t, "locked after unlock", Locked(path), false)
}
