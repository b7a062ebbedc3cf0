package ingest

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	// mostRecipients is how many recipients a sent message may have before it is bulk mail.
	mostRecipients = 100
	// longestAddress is the limit of RFC 5321, section 4.5.3.1.3.
	longestAddress = 254
)

// mention is one person's part in one message.
type mention struct {
	// id is that of the person's contact.
	id string
	event.Address
	of *db.Message
	// sent is set if the account wrote to the person, and not the person to the account.
	sent bool
	// arrival is set if the message is new mail, and may cause an event about the contact.
	arrival *Candidate
}

// history reports whether the message is new mail only because of start_from.
func (p *mention) history() bool { return p.arrival != nil && p.arrival.origin == db.OriginFirstLook }

func (p *mention) cause() db.ContactCause {
	return db.ContactCause{MessageID: p.of.ID, History: p.history()}
}

// mentionsIn returns the people with whom the account has exchanged a message, each once: the
// recipients of sent mail, or else the writer. Bulk and automatic mail has none.
func (b *Mailbox) mentionsIn(m *db.Message) (mentions []mention) {
	// Mail that an early release indexed has no kind.
	if m.Kind != event.KindNormal && m.Kind != event.KindInvitation && m.Kind != "" {
		return nil
	}
	sent := b.isSent(m)
	// An alias of the account shows as the recipient of incoming mail, and as the sender of sent mail.
	people, alias := []event.Address{writerOf(m)}, m.Recipient
	if sent {
		if len(m.To)+len(m.Cc)+len(m.Bcc) > mostRecipients {
			return nil
		}
		people, alias = slices.Concat(m.To, m.Cc, m.Bcc), writerOf(m).Email
	}
	for _, person := range people {
		if !isMailbox(person.Email) || b.isOwn(person.Email) || db.SameAddress(person.Email, alias) {
			continue
		}
		id := b.Account.ContactID(person.Email)
		if !slices.ContainsFunc(mentions, func(other mention) bool { return other.id == id }) {
			person.Name = cleanName(person)
			mentions = append(mentions, mention{id: id, Address: person, of: m, sent: sent})
		}
	}
	return mentions
}

// isSent reports whether the account has sent a message. Mail that was filed before it was
// indexed shows that only by its sender. In the inbox that proves nothing, as spam forges it.
func (b *Mailbox) isSent(m *db.Message) bool {
	return m.Outgoing || hasRole(m.Folders, event.Sent) || b.isOwn(writerOf(m).Email) && !hasRole(m.Folders, event.Inbox)
}

// isOwn reports whether an address is the account's, with or without a +tag.
func (b *Mailbox) isOwn(email string) bool {
	untagged, _ := mailread.CutTag(email)
	return b.Email != "" && (db.SameAddress(email, b.Email) || untagged != email && db.SameAddress(untagged, b.Email))
}

// writerOf returns who wrote a message, even if a group has put its own address in From.
func writerOf(m *db.Message) event.Address {
	if len(m.From) == 0 {
		return event.Address{}
	}
	return cmp.Or(m.OriginalFrom, m.From[0])
}

// isMailbox reports whether mail could be sent to an address.
func isMailbox(email string) bool {
	at := strings.LastIndexByte(email, '@')
	return at > 0 && at < len(email)-1 && len(email) <= longestAddress && !strings.ContainsFunc(email, unicode.IsControl)
}
