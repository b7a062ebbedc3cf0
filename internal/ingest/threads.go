package ingest

import (
	"cmp"
	"context"
	"slices"

	"github.com/imaphook/imaphook/db"
)

// mostAncestors is how many of a message's References are followed: the first, and the nearest.
const mostAncestors = 32

// threads holds a batch's messages, and the indexed messages that they refer to.
type threads struct {
	account     db.Account
	byReference map[int64]*db.Message
	// replies holds the messages that did not start their thread, by thread.
	replies map[int64][]*db.Message
}

// assignThreads gives the candidates that are new to the index their threads and their ids.
func assignThreads(ctx context.Context, store *db.Store, account db.Account, candidates []*Candidate) (threads, error) {
	t := threads{account, make(map[int64]*db.Message, len(candidates)), map[int64][]*db.Message{}}
	var references []int64
	for _, m := range candidates {
		for _, id := range ancestors(m.Message) {
			references = append(references, account.Reference(id))
		}
		for _, report := range m.Details.Reports {
			references = append(references, account.Reference(report.OriginalEmailMessageID))
		}
	}
	if len(references) > 0 {
		indexed, err := store.Ancestors(ctx, references)
		if err != nil {
			return t, err
		}
		for _, m := range indexed {
			t.byReference[m.Reference] = m
			t.noteReply(m)
		}
	}
	for _, m := range candidates {
		if m.Known {
			t.noteReply(m.Message)
		}
	}
	for _, m := range candidates {
		if !m.Known {
			t.join(m.Message)
		}
	}
	for _, m := range candidates {
		m.Identify()
	}
	return t, nil
}

// ancestors returns the Message-IDs that m answers, beginning with the first of its thread.
func ancestors(m *db.Message) []string {
	all := slices.Concat(m.References, m.InReplyTo)
	if len(all) > mostAncestors {
		return slices.Delete(all, 1, len(all)-mostAncestors+1)
	}
	return all
}

func (t threads) noteReply(m *db.Message) {
	if m.Thread != m.Reference {
		t.replies[m.Thread] = append(t.replies[m.Thread], m)
	}
}

func (t threads) find(emailMessageID string) *db.Message {
	return t.byReference[t.account.Reference(emailMessageID)]
}

// parent returns the nearest known message that m answers, or nil.
func (t threads) parent(m *db.Message) *db.Message {
	for _, id := range slices.Backward(ancestors(m)) {
		if parent := t.find(id); parent != nil && parent != m {
			return parent
		}
	}
	return nil
}

// join puts m into its parent's thread. If no parent is known, the thread is named after
// m's first ancestor. Replies to m that came before it follow it into that thread.
func (t threads) join(m *db.Message) {
	m.Reference = cmp.Or(m.HeaderHash, m.Fingerprint) // The header is safer, since a server can reuse an id.
	if m.EmailMessageID != "" {
		m.Reference = t.account.Reference(m.EmailMessageID)
	}
	parent := t.parent(m)
	above := ancestors(m)
	switch {
	case m.GmailThreadID != "":
		m.Thread = t.account.GmailThread(m.GmailThreadID)
	case parent != nil:
		m.Thread = parent.Thread
	case len(above) > 0:
		m.Thread = t.account.Reference(above[0])
	default:
		m.Thread = m.Reference
	}
	if t.byReference[m.Reference] == nil {
		t.byReference[m.Reference] = m
	}
	if m.Thread == m.Reference {
		return
	}
	for _, reply := range t.replies[m.Reference] {
		reply.Thread = m.Thread
		t.noteReply(reply)
	}
	delete(t.replies, m.Reference)
	t.noteReply(m)
}
