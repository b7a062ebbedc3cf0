package mailread

import (
	"bytes"
	"io"
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/calendar"
)

func (m *messageReader) addInvitation(p *Part, content io.Reader) {
	// A calendar that is only attached is a file like any other, however large or damaged.
	declared, truncated := p.calendarMethod(), m.truncated
	data := m.readWithin(&m.calendarLeft, content)
	// Lines are folded by bytes, even inside a character.
	for _, fold := range []string{"\r\n ", "\r\n\t", "\n ", "\n\t"} {
		data = bytes.ReplaceAll(data, []byte(fold), nil)
	}
	invitation, complete := calendar.Read(toUTF8(string(data), plainParam(p.Params, "charset")), declared)
	if invitation != nil && calendar.IsScheduling(invitation.Method) && (declared == "" || calendar.IsScheduling(declared)) {
		m.whole.Invitation = invitation
	}
	if m.whole.Invitation == nil && !calendar.IsScheduling(declared) {
		m.truncated = truncated
		return
	}
	m.markTruncated(!complete)
}

func (p *Part) isCalendar() bool {
	return p.Type == "text/calendar" || p.Type == "application/ics" || p.Type == "text/x-vcalendar"
}

func (p *Part) calendarMethod() string { return strings.ToUpper(textParam(p.Params, "method")) }
