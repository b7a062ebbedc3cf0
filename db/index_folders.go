package db

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Mailbox is where a watcher left off.
type Mailbox struct {
	// Login names the user and host that the positions belong to.
	Login string
	// Started is the account's starting point: the moment at which it was added. It is
	// zero for an account that was only registered, until a watcher has run.
	Started time.Time
	// Listed is when the server first listed the folders, or zero until it has.
	Listed  time.Time
	Folders []*Folder
	// Unread is what is set aside, in the order of folders and UIDs.
	Unread []Unread
	// LastSized is the Key of the last message whose Fingerprint, if it is of the
	// header, covers all of that and the size, as in format 5. It is never saved.
	LastSized int64
	// Contacts is saved through a Change's contacts, and not with the Mailbox.
	Contacts ContactProgress
}

// Folder is a folder under one UIDVALIDITY, and the position in it.
type Folder struct {
	// ID is zero until the folder is committed.
	ID int64
	event.Folder
	State FolderState

	UIDValidity uint64
	// NextUID is the lowest UID that has not been looked at. Messages and Unseen
	// count what the server held below it.
	NextUID  uint32
	Messages uint32
	Unseen   uint32
	ModSeq   uint64

	// The Unindexed messages below the UID IndexedFrom were there when the folder
	// came into view, as Origin tells, and are yet to be read.
	Origin      FolderOrigin
	IndexedFrom uint32
	Unindexed   uint32

	// UnverifiedBelow, unless zero, says that the server may have given the UIDs
	// below it to other messages, and that this could not be checked yet.
	UnverifiedBelow uint32
}

// FolderState tells whether a folder has a position.
type FolderState string

// The states of a folder.
const (
	// FolderWatched has a position.
	FolderWatched FolderState = "watched"
	// FolderExcluded is left alone by the account's settings.
	FolderExcluded FolderState = "excluded"
	// FolderPending is to be watched but has not yet opened.
	FolderPending FolderState = "pending"
	// FolderRetired was deleted or renumbered. It stays until its mail has been
	// accounted for.
	FolderRetired FolderState = "retired"
)

// FolderOrigin is how a folder came to be watched.
type FolderOrigin string

// The origins of a folder.
const (
	OriginFirstLook FolderOrigin = "first look"
	OriginCreated   FolderOrigin = "created"
	OriginIncluded  FolderOrigin = "included"
	OriginReset     FolderOrigin = "reset"
)

// Mailbox returns an account's positions.
func (s *Store) Mailbox(ctx context.Context, account Account) (Mailbox, error) {
	var (
		box             Mailbox
		started, listed int64
		f               Folder

		validity, modSeq int64 // stored signed, as a server may set the top bit
	)
	r := s.read(ctx)
	if account.lease.node != nil {
		// The server may still be at work on a commit whose answer was lost.
		if err := account.fence(r); err != nil {
			return box, err
		}
	}
	err := r.Query(`SELECT login, started, listed, last_sized, contacts_below, (`+heldIDs+`) IS NOT NULL
		FROM mailboxes WHERE account = ?`, account.Number, 1, account.Number,
	).One(&box.Login, &started, &listed, &box.LastSized, &box.Contacts.Below, &box.Contacts.Held)
	if errors.Is(err, ErrNotFound) {
		err = r.Query(`SELECT coalesce(max(created), 0) FROM accounts WHERE number = ?`, account.Number).One(&started)
		return Mailbox{Started: fromMicros(started)}, err
	} else if err != nil {
		return box, err
	}
	box.Started, box.Listed = fromMicros(started), fromMicros(listed)
	err = r.Query(`
		SELECT id, name, role, prefix, state, uid_validity, next_uid, messages, unseen, mod_seq, origin, indexed_from, unindexed,
			unverified_below
		FROM folders WHERE account = ? ORDER BY id`, account.Number,
	).Each(func() error {
		f.UIDValidity, f.ModSeq = uint64(validity), uint64(modSeq)
		box.Folders = append(box.Folders, new(f))
		return nil
	}, &f.ID, &f.Name, &f.Role, &f.Prefix, &f.State, &validity, &f.NextUID, &f.Messages, &f.Unseen, &modSeq,
		&f.Origin, &f.IndexedFrom, &f.Unindexed, &f.UnverifiedBelow)
	if err == nil {
		box.Unread, err = readUnread(r, account)
	}
	return box, err
}

// saveFolders stores the mailboxes and folders of changes, and gives new folders their IDs.
func saveFolders(tx sqldb.Runner, changes []*accountChange) error {
	var (
		mailboxes, folders []any
		unnumbered         []*Folder
		forgotten          sqldb.List
	)
	for _, c := range changes {
		if box := c.Mailbox; box != nil {
			mailboxes = append(mailboxes, c.account.Number, box.Login, micros(box.Started), micros(box.Listed))
		}
		unnumbered = append(unnumbered, c.newFolders...)
	}
	err := tx.Upsert("mailboxes (account, login, started, listed)",
		`ON CONFLICT (account) DO UPDATE SET login = excluded.login, started = excluded.started, listed = excluded.listed`, mailboxes)
	if err == nil {
		err = numberFolders(tx, unnumbered)
	}
	if err != nil {
		return err
	}
	saved := map[int64]bool{}
	for _, c := range changes {
		for _, f := range slices.Backward(c.Folders) {
			if !saved[f.ID] {
				saved[f.ID] = true
				folders = append(folders, f.ID, c.account.Number, f.Name, string(f.Role), f.Prefix, string(f.State),
					int64(f.UIDValidity), int64(f.NextUID), int64(f.Messages), int64(f.Unseen), int64(f.ModSeq),
					string(f.Origin), int64(f.IndexedFrom), int64(f.Unindexed), int64(f.UnverifiedBelow))
			}
		}
		for _, f := range c.ForgottenFolders {
			forgotten = append(forgotten, f.ID)
		}
	}
	err = tx.Upsert(`folders (id, account, name, role, prefix, state, uid_validity, next_uid, messages, unseen, mod_seq,
			origin, indexed_from, unindexed, unverified_below)`, `
		ON CONFLICT (id) DO UPDATE SET name = excluded.name, role = excluded.role, prefix = excluded.prefix,
			state = excluded.state, uid_validity = excluded.uid_validity, next_uid = excluded.next_uid,
			messages = excluded.messages, unseen = excluded.unseen, mod_seq = excluded.mod_seq,
			origin = excluded.origin, indexed_from = excluded.indexed_from, unindexed = excluded.unindexed,
			unverified_below = excluded.unverified_below`, folders)
	if err != nil || len(forgotten) == 0 {
		return err
	}
	return tx.Exec(`DELETE FROM folders WHERE id IN (?...)`, forgotten)
}

func numberFolders(tx sqldb.Runner, folders []*Folder) error {
	if len(folders) == 0 {
		return nil
	}
	first, err := reserve(tx, "folders", len(folders))
	for i := 0; i < len(folders) && err == nil; i++ {
		folders[i].ID = first + int64(i)
	}
	return err
}
