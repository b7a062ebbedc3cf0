package query

import (
	"context"
	"iter"
	"strings"

	"github.com/imaphook/imaphook/event"
)

const (
	// pageWeight ends a page of whole messages early.
	pageWeight = 8 << 20
	// A list that shows only a line of each message keeps one whole up to briefWeight,
	// and of a heavier one briefText bytes of each text.
	briefWeight = 16 << 10
	briefText   = 2 << 10
)

// weight is about how many bytes a message takes as JSON.
func weight(m *event.Message) int {
	if m == nil {
		return 0
	}
	n := 1024 + len(m.Subject) + len(m.EmailMessageID)
	for _, people := range [...][]event.Address{m.From, m.To, m.Cc, m.Bcc, m.ReplyTo} {
		for _, a := range people {
			n += 128 + 2*len(a.Email) + len(a.Name)
		}
	}
	for _, words := range [...][]string{m.InReplyTo, m.References, m.Flags} {
		for _, word := range words {
			n += 16 + len(word)
		}
	}
	for _, f := range m.Files {
		n += 512 + 2*len(f.Name) + len(f.Type) + len(f.ContentID) + len(f.Encoding) + len(f.Unopened)
	}
	for _, h := range m.Headers {
		n += 32 + len(h.Name) + len(h.Value)
	}
	for _, b := range m.Bodies {
		n += 128 + 6*len(b.Content) // JSON spells a control character in six bytes.
	}
	return n
}

func messageWeight(m Message) int { return weight(&m.Message.Message) }

func eventWeight(e event.Event) int {
	if e.Report != nil {
		return weight(e.Message) + len(e.Report.Diagnostic) + len(e.Report.Recipient)
	}
	return weight(e.Message)
}

// clip copies a text, which may share the memory of a whole stored record, and
// marks it if it is cut.
func clip(text string) string {
	if len(text) <= briefText {
		return strings.Clone(text)
	}
	return strings.ToValidUTF8(text[:briefText], "") + "…"
}

// brief returns a message or, if it is heavy, what a line in a list shows of it.
func brief(m *event.Message) *event.Message {
	if weight(m) <= briefWeight {
		return m
	}
	line := &event.Message{
		ID: m.ID, ThreadID: m.ThreadID, GmailThreadID: clip(m.GmailThreadID), Subject: clip(m.Subject),
		Date: m.Date, Received: m.Received, Indexed: m.Indexed, Size: m.Size, Outgoing: m.Outgoing, Truncated: true,
	}
	if len(m.From) > 0 {
		line.From = []event.Address{{Email: clip(m.From[0].Email), Name: clip(m.From[0].Name)}}
	}
	for _, f := range m.Folders {
		line.Folders = append(line.Folders, cloneFolder(f))
	}
	return line
}

func cloneFolder(f event.Folder) event.Folder {
	return event.Folder{Name: strings.Clone(f.Name), Role: event.Role(strings.Clone(string(f.Role))), Prefix: strings.Clone(f.Prefix)}
}

func briefMessage(m Message) Message {
	line := new(*m.Message)
	line.Message = *brief(&m.Message.Message)
	return Message{line, m.AccountID}
}

func briefEvent(e event.Event) event.Event {
	e.Message = brief(e.Message)
	if e.Report != nil && len(e.Report.Diagnostic)+len(e.Report.Recipient) > briefWeight {
		e = event.Event{ID: e.ID, Sequence: e.Sequence, Type: e.Type, Time: e.Time, AccountID: e.AccountID, Message: e.Message}
	}
	return e
}

// weighedPage takes items up to pageWeight, and at least one. Cut says that there are more.
func weighedPage[T any](ctx context.Context, items iter.Seq2[T, error], weigh func(T) int) (page []T, cut bool, err error) {
	total := 0
	for item, err := range items {
		if err != nil {
			return nil, false, err
		}
		total += weigh(item)
		if total > pageWeight && len(page) > 0 {
			return page, true, nil
		}
		if err := hold(ctx, total); err != nil {
			return nil, false, err
		}
		page = append(page, item)
	}
	return page, false, nil
}
