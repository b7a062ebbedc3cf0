package reconcile

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/room"
)

const (
	// These say how often the waits are checked, which asks nothing of the mail server.
	keysCheckPeriod = 100 * time.Millisecond
	roomCheckPeriod = 500 * time.Millisecond
	// reviewPausePerMessage spaces out the reviews of a long backlog, each of which fetches all its headers.
	reviewPausePerMessage = 100 * time.Millisecond
)

// RoomReview remembers for which webhooks an account's mail was found to need room. When those
// change, it may need none any more. The zero value has all such mail looked at once.
type RoomReview struct {
	needs     *settings.Needs
	notBefore time.Time
}

// waits makes the messages that wait for room or for DNS due, once they can be read.
type waits struct {
	ctx      context.Context
	box      *mailbox.Mailbox
	index    *index.Index
	settings *settings.Settings
	keys     *fetch.Keys
	review   *RoomReview
}

// checkPeriod returns how often check is to be called, or zero if nothing waits.
func (w *waits) checkPeriod() time.Duration {
	switch {
	case w.box.HasSetAside(mailbox.AwaitsKeys):
		return keysCheckPeriod
	case w.box.HasSetAside(mailbox.AwaitsRoom):
		return roomCheckPeriod
	}
	return 0
}

// check reports whether it has made any message due.
func (w *waits) check() (bool, error) {
	forKeys := w.checkKeys()
	forRoom, err := w.checkRoom()
	return forKeys || forRoom, err
}

func (w *waits) checkKeys() bool {
	if !w.box.HasSetAside(mailbox.AwaitsKeys) {
		w.keys.ForgetAll()
		return false
	}
	return w.box.EndWaits(func(u db.Unread) bool { return mailbox.AwaitsKeys(u) && w.keys.Ready(u) })
}

// checkRoom makes only as many messages due as there is room for.
func (w *waits) checkRoom() (bool, error) {
	needs := w.settings.Needs()
	if !w.box.HasSetAside(mailbox.AwaitsRoom) {
		w.review.needs = needs
		return false, nil
	}
	if needs != w.review.needs && !time.Now().Before(w.review.notBefore) {
		return w.reviewAll(needs), nil
	}
	offer, err := w.index.Store.Room().Offer(w.ctx, w.index.Account.Number)
	if err != nil {
		return false, err
	}
	taken := w.roomAlreadyDue()
	return w.box.EndWaits(func(u db.Unread) bool {
		kind := room.Copy
		if u.Awaits == db.RoomForContent {
			kind = room.Content
		}
		if !mailbox.AwaitsRoom(u) || taken+u.Size > offer[kind] {
			return false
		}
		taken += u.Size
		return true
	}), nil
}

// roomAlreadyDue adds up the room that is about to be claimed for messages whose wait has ended.
func (w *waits) roomAlreadyDue() (size int64) {
	for _, f := range w.box.Folders() {
		for _, u := range f.SetAside {
			if f.Fault() == nil && mailbox.AwaitsRoom(u) && !u.Due.IsZero() {
				size += u.Size
			}
		}
	}
	return size
}

func (w *waits) reviewAll(needs *settings.Needs) bool {
	*w.review = RoomReview{needs, time.Now()}
	for _, f := range w.box.Folders() {
		w.review.notBefore = w.review.notBefore.Add(time.Duration(f.SetAside.Count(mailbox.AwaitsRoom)) * reviewPausePerMessage)
	}
	return w.box.EndWaits(mailbox.AwaitsRoom)
}
