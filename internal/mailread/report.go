package mailread

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filetype"
	"github.com/imaphook/imaphook/internal/mailread/bounce"
)

// maxReports bounds the events that one message can cause.
const maxReports = 1000

// longestRepeated bounds a value that a message gives once and each of its reports repeats.
// It is the longest line of RFC 5322, section 2.1.1, and neither an id nor a keyword can be folded.
const longestRepeated = 998

func cutRepeated(value string) string {
	return strings.ToValidUTF8(value[:min(len(value), longestRepeated)], "")
}

func (p *Part) isReport() bool {
	return p.Type == "message/delivery-status" || p.Type == "message/global-delivery-status" || p.isReceipt() || p.isFeedback()
}

func (p *Part) isReceipt() bool {
	return p.Type == "message/disposition-notification" || p.Type == "message/global-disposition-notification"
}

// isReturned holds for the forms in which a report gives back the original.
func (p *Part) isReturned() bool {
	switch p.Type {
	case "message/rfc822", "message/global", "text/rfc822-headers", "message/rfc822-headers", "message/global-headers":
		return true
	}
	return false
}

func (p *Part) isFeedback() bool { return p.Type == "message/feedback-report" }

func (m *messageReader) noteReturned(rawHeader []byte) {
	if len(m.returned) == 0 {
		m.returned = bytes.TrimLeft(rawHeader, "\r\n")
	}
}

// nameOriginal says which message the reports are about, where they did not.
func (m *messageReader) nameOriginal() {
	if len(m.whole.Reports) == 0 {
		return
	}
	id, own := Header(m.returned).EmailMessageID, Header(m.whole.Header)
	if id == "" && len(own.InReplyTo) > 0 {
		id = own.InReplyTo[0]
	} else if id == "" && len(own.References) > 0 {
		id = own.References[len(own.References)-1]
	}
	for i := range m.whole.Reports {
		report := &m.whole.Reports[i]
		report.OriginalEmailMessageID = cutRepeated(cmp.Or(report.OriginalEmailMessageID, id))
	}
}

// addReports reads the fields of RFC 3464 or RFC 8098. A recipient's fields end
// at an empty line, or where one of them comes again.
func (m *messageReader) addReports(content []byte, receipt bool) {
	if len(m.whole.Reports) > 0 && receipt != m.whole.Receipt {
		return
	}
	fields, originalID := map[string]string{}, ""
	flush := func() {
		report := reportOf(fields)
		report.OriginalEmailMessageID = originalID
		if report.Action == "" || report.Recipient == "" && !receipt {
			return
		}
		clear(fields)
		if len(m.whole.Reports) == maxReports {
			m.markTruncated(true)
			return
		}
		if report.Action == "failed" || report.Action == "delayed" {
			report.Status = bounce.Status(report.Status, report.Diagnostic)
			report.Permanent = bounce.IsPermanent(report)
		}
		m.whole.Reports, m.whole.Receipt = append(m.whole.Reports, report), receipt
	}
	for len(content) > 0 {
		if startsWithEmptyLine(content) {
			flush()
		}
		end := fieldEnd(content)
		name, value, _ := cutField(content[:end])
		content = content[end:]
		switch key, text := strings.ToLower(string(name)), toUTF8(unfold(value[:min(len(value), maxField)]), ""); key {
		case "original-message-id":
			originalID = messageID(text)
		case "final-recipient", "original-recipient", "action", "status", "disposition":
			if fields[key] != "" {
				flush()
			}
			fields[key] = text
		case "diagnostic-code":
			fields[key] = text
		}
	}
	flush()
}

func reportOf(fields map[string]string) event.Report {
	disposition, _, _ := strings.Cut(afterType(fields["disposition"]), "/")
	report := event.Report{
		Recipient:  recipientOf(fields),
		Action:     keyword(cmp.Or(fields["action"], disposition)),
		Status:     keyword(fields["status"]),
		Diagnostic: afterType(fields["diagnostic-code"]),
	}
	switch {
	case report.Action == "expired":
		report.Action, report.Status = "failed", cmp.Or(report.Status, "4.4.7")
	case report.Action == "failure", report.Action == "" && strings.HasPrefix(report.Status, "5"):
		report.Action = "failed"
	case report.Action == "" && strings.HasPrefix(report.Status, "4"):
		report.Action = "delayed"
	case report.Action == "" && strings.HasPrefix(report.Status, "2"):
		report.Action = "delivered"
	}
	return report
}

// recipientOf prefers the final recipient, unless that is a pipe, a file or a bare name.
func recipientOf(fields map[string]string) string {
	final, original := bareAddress(afterType(fields["final-recipient"])), bareAddress(afterType(fields["original-recipient"]))
	if strings.HasPrefix(final, "@") { // A source route.
		final = final[strings.IndexByte(final, ':')+1:]
	}
	if !isAddress(final) && isAddress(original) {
		return original
	}
	return cmp.Or(final, original)
}

// bareAddress drops the brackets, the name or the comment that some systems add.
func bareAddress(text string) string {
	if _, inside, ok := strings.Cut(text, "<"); ok && strings.Contains(inside, "@") && text[0] != '|' {
		text, _, _ = strings.Cut(inside, ">")
	} else if address, _, ok := strings.Cut(text, " ("); ok && strings.Contains(address, "@") {
		text = address
	}
	return strings.Trim(text, "<> ")
}

func isAddress(text string) bool {
	return strings.IndexByte(text, '@') > 0 && text[0] != '|' && text[0] != '/'
}

// afterType drops the "rfc822;" or "smtp;" that starts a value.
func afterType(value string) string {
	if kind, rest, ok := strings.Cut(value, ";"); ok && !strings.Contains(strings.TrimSpace(kind), " ") {
		value = rest
	}
	return strings.TrimSpace(value)
}

// addComplaints reads a feedback report (RFC 5965). Providers often hide who
// complained, and then the one report has no recipient.
func (m *messageReader) addComplaints() {
	feedback := bytes.TrimLeft(m.feedback, "\r\n")
	kind := cmp.Or(keyword(unfold(firstField(feedback, "Feedback-Type"))), "abuse")
	if kind == "not-spam" || kind == "auth-failure" {
		return
	}
	recipients := addressesIn(feedback, "Original-Rcpt-To", "Removal-Recipient")
	if len(recipients) == 0 {
		recipients = append(addressesIn(m.whole.Header, hotmailRecipient), addressesIn(m.returned, hotmailRecipient)...)
		recipients = recipients[:min(len(recipients), 1)]
	}
	if to := addressesIn(m.returned, "To"); len(recipients) == 0 && len(to) == 1 {
		recipients = to
	} else if len(recipients) == 0 {
		recipients = []string{""}
	}
	for _, recipient := range recipients {
		m.whole.Reports = append(m.whole.Reports, event.Report{Recipient: recipient, Action: "complained", Diagnostic: cutRepeated(kind)})
	}
}

// hotmailRecipient names who complained, in Microsoft's reports.
const hotmailRecipient = "X-HmXmrOriginalRecipient"

// addressesIn lists the addresses in the named fields, up to maxReports.
func addressesIn(rawHeader []byte, names ...string) (emails []string) {
	for _, field := range Fields(rawHeader, names...) {
		for _, address := range appendAddresses(nil, field.Value) {
			if strings.Contains(address.Email, "@") && len(emails) < maxReports {
				emails = append(emails, address.Email)
			}
		}
	}
	return emails
}

// markReturned marks the mail that a report gives back. It is no forwarded message, and is not unpacked.
func (m *messageReader) markReturned() {
	if kind := m.whole.Kind; kind == event.KindBounce || kind == event.KindComplaint || kind == event.KindReceipt {
		walk(m.whole.Root, func(p, _ *Part, _ []int) {
			p.returned = p.isReturned() || p.found != nil && p.found.file != nil && filetype.ContainerOf(p.found.file).IsMessage()
		})
	}
}
