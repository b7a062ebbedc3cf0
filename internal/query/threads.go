package query

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/footprint"
)

// A Thread lists this many messages at most, and its lists have this many bytes.
const (
	longestThread = 20_000
	threadWeight  = 4 << 20
)

// Thread sums up the messages of a thread.
type Thread struct {
	// First and Last are in brief.
	First, Last Message
	// IDs and EmailMessageIDs are earliest first. The others have each entry once.
	IDs, EmailMessageIDs      []string
	Participants              []event.Address
	Folders                   []event.Folder
	Unread, Starred, HasFiles bool
	// Truncated says that the thread is too long or too wide to be summed up whole.
	Truncated bool
}

// InThread yields the messages of a message's thread, earliest first, or just
// that message if all have been deleted.
func (r *Reader) InThread(ctx context.Context, m Message) iter.Seq2[Message, error] {
	return func(yield func(Message, error) bool) {
		none := true
		for member, err := range ofAccount(ctx, r.store.InThread(ctx, m.ThreadID), m.AccountID) {
			none = false
			if !yield(member, err) {
				return
			}
		}
		if none {
			yield(m, nil)
		}
	}
}

// ThreadSize counts the messages of a message's thread.
func (r *Reader) ThreadSize(ctx context.Context, m Message) (int64, error) {
	return r.store.CountThread(ctx, m.ThreadID)
}

// Thread sums up a message's thread.
func (r *Reader) Thread(ctx context.Context, of Message) (t Thread, err error) {
	seen, room := map[string]bool{}, threadWeight
	fits := func(bytes int) bool {
		room -= bytes
		t.Truncated = t.Truncated || room < 0
		return room >= 0
	}
	for m, err := range r.InThread(ctx, of) {
		if err != nil {
			return t, err
		}
		if len(t.IDs) == longestThread {
			t.Truncated = true
			break
		}
		t.Last = briefMessage(m)
		if len(t.IDs) == 0 {
			t.First = t.Last
		}
		t.IDs = append(t.IDs, m.ID)
		if fits(len(m.EmailMessageID)) {
			t.EmailMessageIDs = append(t.EmailMessageIDs, strings.Clone(m.EmailMessageID))
		}
		for _, people := range [...][]event.Address{m.From, m.To, m.Cc, m.Bcc} {
			for _, a := range people {
				if key := strings.ToLower(a.Email); !seen[key] && fits(footprint.Address(a)) {
					seen[strings.Clone(key)] = true
					t.Participants = append(t.Participants, event.Address{Email: strings.Clone(a.Email), Name: strings.Clone(a.Name)})
				}
			}
		}
		for _, f := range m.Folders {
			if !slices.Contains(t.Folders, f) {
				t.Folders = append(t.Folders, cloneFolder(f))
			}
		}
		t.Unread, t.Starred, t.HasFiles = t.Unread || !m.HasFlag(`\Seen`), t.Starred || m.HasFlag(`\Flagged`), t.HasFiles || len(m.Files) > 0
	}
	return t, nil
}

// FirstOfThread returns the earliest message that has a thread_id, in any account
// if accountID is empty. Within an account, gm-<Gmail id> will do as well.
func (r *Reader) FirstOfThread(ctx context.Context, accountID, id string) (Message, error) {
	threadID := id
	gmailID, gmail := strings.CutPrefix(id, "gm-")
	if gmail = gmail && accountID != ""; gmail {
		a, err := r.catalog.Accounts.Get(accountID)
		if err == nil {
			threadID, err = r.store.ThreadOf(ctx, a.Account(), id)
		}
		if err != nil {
			return Message{}, err
		}
	}
	err := takeTurn(ctx)
	if err != nil {
		return Message{}, err
	}
	for first, failure := range r.store.InThread(ctx, threadID) {
		if err = failure; err == nil && (!gmail || strings.EqualFold(first.GmailThreadID, gmailID)) {
			// Another account's thread must not give away the id of its message.
			m, err := r.messageWith(ctx, accountID, first.ID)
			return m, apierr.OrNotFound(err, "thread", id)
		}
		break
	}
	return Message{}, cmp.Or(err, apierr.NotFound("thread", id))
}
