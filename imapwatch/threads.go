package imapwatch

import (
	"cmp"
	"slices"

	"github.com/imaphook/imaphook/db"
)

// nearestAncestors is how far back a message's References are followed.
const nearestAncestors = 32

// relatives are the known messages that a batch refers to, and its own.
type relatives struct {
	account     db.Account
	byReference map[int64]*db.Message
	// replies holds those that did not start their thread, by thread.
	replies map[int64][]*db.Message
}

func (r relatives) noteReply(m *db.Message) {
	if m.Thread != m.Reference {
		r.replies[m.Thread] = append(r.replies[m.Thread], m)
	}
}

func (r relatives) find(emailMessageID string) *db.Message {
	return r.byReference[r.account.Reference(emailMessageID)]
}

// parent returns the nearest known message that m answers.
func (r relatives) parent(m *db.Message) *db.Message {
	for _, id := range slices.Backward(ancestors(m)) {
		if parent := r.find(id); parent != nil && parent != m {
			return parent
		}
	}
	return nil
}

// ancestors returns the Message-IDs that m answers, from its thread's first.
func ancestors(m *db.Message) []string {
	all := slices.Concat(m.References, m.InReplyTo)
	if len(all) > nearestAncestors {
		return slices.Delete(all, 1, len(all)-nearestAncestors+1)
	}
	return all
}

// thread gives the messages that are new to the index their threads and ids.
func (c *connection) thread(found []*candidate) (relatives, error) {
	related := relatives{c.opts.Row, make(map[int64]*db.Message, len(found)), map[int64][]*db.Message{}}
	var wanted []int64
	for _, m := range found {
		for _, id := range ancestors(m.Message) {
			wanted = append(wanted, related.account.Reference(id))
		}
		for _, report := range m.reports {
			wanted = append(wanted, related.account.Reference(report.OriginalEmailMessageID))
		}
	}
	if len(wanted) > 0 {
		known, err := c.opts.Store.Ancestors(c.ctx, wanted)
		if err != nil {
			return related, err
		}
		for _, m := range known {
			related.byReference[m.Reference] = m
			related.noteReply(m)
		}
	}
	for _, m := range found {
		if m.known {
			related.noteReply(m.Message)
		}
	}
	for _, m := range found {
		if !m.known {
			related.join(m.Message)
		}
	}
	for _, m := range found {
		m.Identify()
	}
	return related, nil
}

// join puts m into its parent's thread or, failing that, the one named after
// its first ancestor. Replies that came before m follow it there.
func (r relatives) join(m *db.Message) {
	m.Reference = cmp.Or(m.HeaderHash, m.Fingerprint) // A server can give an id to a second message.
	if m.EmailMessageID != "" {
		m.Reference = r.account.Reference(m.EmailMessageID)
	}
	switch parent, above := r.parent(m), ancestors(m); {
	case m.GmailThreadID != "":
		m.Thread = r.account.GmailThread(m.GmailThreadID)
	case parent != nil:
		m.Thread = parent.Thread
	case len(above) > 0:
		m.Thread = r.account.Reference(above[0])
	default:
		m.Thread = m.Reference
	}
	if r.byReference[m.Reference] == nil {
		r.byReference[m.Reference] = m
	}
	if m.Thread == m.Reference {
		return
	}
	for _, reply := range r.replies[m.Reference] {
		reply.Thread = m.Thread
		r.noteReply(reply)
	}
	delete(r.replies, m.Reference)
	r.noteReply(m)
}
