package query

import (
	"context"
	"iter"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/footprint"
)

const (
	// pageWeight ends a page of whole messages early.
	pageWeight = 8 << 20
	// A list that shows only a line of each message keeps one whole up to briefWeight,
	// and of a heavier one briefText bytes of each text.
	briefWeight = 16 << 10
	briefText   = 2 << 10
)

// The weight of something is about how many bytes it takes as JSON.

func messageWeight(m Message) int { return footprint.JSON(&m.Message.Message) }

func eventWeight(e event.Event) int {
	if e.Report != nil {
		return footprint.JSON(e.Message) + len(e.Report.Diagnostic) + len(e.Report.Recipient)
	}
	return footprint.JSON(e.Message)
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
	if footprint.JSON(m) <= briefWeight {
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
	defer keepTurn(ctx)()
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
