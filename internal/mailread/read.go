package mailread

import (
	"bufio"
	"cmp"
	"io"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/tnef"
)

// Whole is what reading a message reveals.
type Whole struct {
	// Header is the raw header, up to MaxHeader bytes.
	Header []byte
	Root   *Part
	Kind   event.Kind
	// Bodies hold at most MaxBody bytes between them.
	Bodies []event.Body
	// Reports has an entry for each recipient of a delivery report, a bounce in
	// prose or a complaint, or of a read receipt if Receipt is set.
	Reports []event.Report
	Receipt bool
	// Invitation is set for KindInvitation, unless its calendar is unreadable.
	Invitation *event.Invitation
	Size       int64
	// Truncated is set past a limit, and for a damaged calendar or winmail.dat.
	Truncated bool
}

// Read reads a message of any size in bounded memory. It fails only if r does.
func Read(r io.Reader) (Whole, error) {
	m := messageReader{textLeft: MaxBody, reportLeft: MaxBody, calendarLeft: MaxBody, membersLeft: MaxParts}
	m.parser = parser{
		scanner:    scanner{in: bufio.NewReader(r)},
		leaf:       m.take,
		attachment: func(_ *Part, _ []int, parse func() []byte) { m.noteReturned(parse()) },
	}
	m.whole.Header = m.readHeader()
	root := m.entity(m.whole.Header, "text/plain", nil)
	if err := m.failure(); err != nil {
		return Whole{}, err
	}
	m.whole.Root, m.whole.Size = &root, m.offset
	m.settleKind()
	m.nameOriginal()
	m.whole.Truncated = m.truncated
	return m.whole, nil
}

// Message describes what was read as mail that has just come, with its headers, bodies
// and content, but without ids, folders or its Authentication.
func (w *Whole) Message() event.Message {
	m, now := Header(w.Header), time.Now()
	m.Date, m.Received, m.Indexed, m.Size = cmp.Or(m.Date, now), now, now, w.Size
	m.Files, m.Headers, m.Bodies = Files(w.Root), Fields(w.Header), w.Bodies
	m.Truncated, m.Kind, m.Content = m.Truncated || w.Truncated, w.Kind, new(ContentOf(w.Root, w.Bodies))
	m.Content.Invitation = w.Invitation
	return m
}

type messageReader struct {
	parser
	whole Whole

	textLeft, reportLeft, calendarLeft, membersLeft int
	// returned is the header of the first attached message.
	returned []byte
	// feedback is the content of a complaint's report.
	feedback []byte
}

// take keeps what is wanted from a part. A failure to read stays in the scanner.
func (m *messageReader) take(p *Part, path []int, encoded io.Reader) {
	if p.isText() {
		m.addText(p, path, encoded)
		return
	}
	content := &countingReader{r: Transfer(p.Encoding, encoded)}
	switch {
	case p.isFeedback():
		m.feedback = m.readWithin(&m.reportLeft, content)
	case p.isReport():
		m.addReports(m.readWithin(&m.reportLeft, content), p.isReceipt())
	case p.isReturned():
		head, _ := io.ReadAll(io.LimitReader(content, MaxHeader))
		m.noteReturned(head)
	case p.isCalendar() && m.whole.Invitation == nil:
		m.addInvitation(p, content)
	case p.isWinmail():
		var complete bool
		p.members, complete = tnef.List(content, m.membersLeft, toUTF8)
		m.membersLeft -= len(p.members)
		m.markTruncated(!complete)
	}
	_, _ = io.Copy(io.Discard, content)
	p.decodedSize, p.measured = content.count, true
}

// readWithin reads as much as an allowance has left, and takes that from it.
func (m *messageReader) readWithin(left *int, content io.Reader) []byte {
	data, _ := io.ReadAll(io.LimitReader(content, int64(*left)+1))
	m.markTruncated(len(data) > *left)
	data = data[:min(len(data), *left)]
	*left -= len(data)
	return data
}

func (m *messageReader) addText(p *Part, path []int, content io.Reader) {
	body, truncated := readText(TextPart{Section: section(path), Part: p}, content, m.textLeft, false)
	m.textLeft -= len(body.Content)
	m.markTruncated(truncated)
	if body.Content != "" || !truncated {
		m.whole.Bodies = append(m.whole.Bodies, body)
	}
}

type countingReader struct {
	r     io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.count += int64(n)
	return n, err
}
