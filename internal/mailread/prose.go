package mailread

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/bounce"
)

// notice gathers what package bounce needs. returned is the text below the notice.
func (m *messageReader) notice(c *clues) (n bounce.Notice, returned string) {
	text, returned := bounce.Split(plainText(m.whole.Root, m.whole.Bodies))
	m.noteReturned([]byte(strings.TrimSpace(returned)))
	c.returns = c.returns || returned != ""
	return bounce.Notice{
		Subject:   c.subject,
		Text:      text,
		Failed:    addressesIn(m.whole.Header, "X-Failed-Recipients"),
		Senders:   addressesIn(m.whole.Header, "From", "To"),
		Addressed: addressesIn(m.returned, "To", "Cc"),
		Certain:   c.certain(),
	}, returned
}

// addProseReports reads a suspected bounce that has no usable delivery-status part.
func (m *messageReader) addProseReports(c *clues) {
	n, returned := m.notice(c)
	// People and parcel services write "Delivery failed" too, but give nothing back.
	if !n.Certain && !c.daemon && (!c.nullSender || !c.bounceSubject) && !c.returns && !bounce.HasCode(n.Text) {
		return
	}
	// A postmaster may be a person, who answers or passes on a bounce.
	if c.answers && !n.Certain && !c.nullSender && (c.returns || strings.Contains(n.Text, "\n> ") || !bounce.HasCode(n.Text)) {
		return
	}
	// A list also passes on to its owner the bounces that it got, and the mail that it holds.
	if c.fromList() && !n.Certain {
		if n.Certain = c.returns && bounce.IsRefusal(n.Text); !n.Certain {
			return
		}
	}
	// Gateways flatten a standard report into text, or break its MIME.
	m.addReports([]byte(n.Text), false)
	if len(m.whole.Reports) > 0 {
		return
	}
	reports, guessed := bounce.Read(n)
	if guessed && n.Certain {
		m.addReports([]byte(returned), false)
	}
	if len(m.whole.Reports) == 0 && (!guessed || n.Certain || c.daemon || c.nullSender) {
		m.whole.Reports = reports
	}
}

// mendRecipients takes from the prose the addresses that a standard report gives
// as pipes or files, as Exim's do.
func (m *messageReader) mendRecipients(c *clues) {
	reports := m.whole.Reports
	if !slices.ContainsFunc(reports, func(r event.Report) bool { return !isAddress(r.Recipient) }) {
		return
	}
	n, _ := m.notice(c)
	others, _ := bounce.Read(n)
	others = slices.DeleteFunc(others, func(other event.Report) bool {
		return slices.ContainsFunc(reports, func(r event.Report) bool { return strings.EqualFold(r.Recipient, other.Recipient) })
	})
	for i := range reports {
		if !isAddress(reports[i].Recipient) && len(others) > 0 {
			reports[i].Recipient, others = others[0].Recipient, others[1:]
		}
	}
}
