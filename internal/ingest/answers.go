package ingest

import (
	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// announceAnswer adds the events of new mail that answers another message: a reply, a
// bounce, a complaint or a receipt.
func announceAnswer(change *db.Change, m *Candidate, e event.Event, known threads) {
	if len(m.Details.Reports) == 0 {
		if parent := known.parent(m.Message); parent != nil {
			e.RepliedTo = parent.ID
			announce(change, m.Message, event.ThreadReplied, e)
		}
		return
	}
	for _, report := range m.Details.Reports {
		kind := reportType(report, m.Details.Receipt)
		if kind == "" || m.Outgoing {
			continue
		}
		if original := known.find(report.OriginalEmailMessageID); original != nil {
			report.OriginalID = original.ID
		}
		e.Report = &report
		announce(change, m.Message, kind, e)
	}
}

// reportType returns "" for a report that is not final, such as a warning of delay.
func reportType(report event.Report, receipt bool) event.Type {
	if receipt {
		if report.Action == "displayed" {
			return event.MessageRead
		}
		return ""
	}
	switch report.Action {
	case "complained":
		return event.MessageComplained
	case "failed":
		return event.MessageBounced
	case "delivered", "relayed", "expanded":
		return event.MessageDelivered
	}
	return ""
}
