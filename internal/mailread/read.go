package mailread

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filetype"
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
	Inspected  event.Inspection
	Encrypted  bool
	// Truncated is set past a limit, and for a damaged calendar, winmail.dat or S/MIME part.
	Truncated bool
	// TempDiskFull is set if a container stayed closed because there was no room for its temporary file.
	TempDiskFull bool

	account string
	asShown bool
}

// Options says for whom a message is read, and how closely. The zero value works.
type Options struct {
	// Account is the address of the mailbox that holds the message.
	Account string
	// Inspection is what is wanted. Files and Types are done in any case.
	Inspection event.Inspection
	// AsShown makes the text of Message from the alternative that mail programs show, which is
	// the HTML if there is any. A plain alternative may say something that no person sees.
	AsShown bool
}

// Read reads a message with the zero Options.
func Read(r io.Reader) (Whole, error) { return Options{}.Read(r) }

// Read reads a message of any size in bounded memory. It fails only if r does.
func (o Options) Read(r io.Reader) (Whole, error) {
	files := newInspector(o.Inspection)
	files.left.forward = true
	m := newMessageReader(r, files, o.Account)
	if err := m.read(); err != nil {
		return Whole{}, err
	}
	m.whole.asShown = o.AsShown
	m.whole.Inspected = o.Inspection
	m.whole.Inspected.Files, m.whole.Inspected.Types = true, true
	if files.left.spoolFailed {
		m.whole.Inspected.Unpack = 0 // A later reading may get further.
	}
	m.whole.TempDiskFull = files.left.diskFull
	return m.whole, nil
}

// Summary describes what was read as the index keeps it, without ids, times or folders.
func (w *Whole) Summary() event.Message {
	m := Header(w.Header)
	m.Recipient = Recipient(&m, w.account)
	m.Size, m.Kind = w.Size, w.Kind
	m.Files, m.Inspected, m.Encrypted = Files(w.Root), w.Inspected, w.Encrypted
	m.Truncated = m.Truncated || w.Truncated
	return m
}

// Message describes what was read as mail that has just come, with its headers, bodies
// and content, but without ids, folders or its Authentication.
func (w *Whole) Message() event.Message {
	m, now := w.Summary(), time.Now()
	m.Date, m.Received, m.Indexed = cmp.Or(m.Date, now), now, now
	m.Headers, m.Bodies = Fields(w.Header), w.Bodies
	m.Content = new(contentOf(m.Subject, w.Root, display(w.Root, w.Bodies, w.asShown)))
	m.Content.Invitation = w.Invitation
	return m
}

// messageReader reads one message, which may lie inside another.
type messageReader struct {
	parser
	files inspector
	whole Whole

	textLeft, reportLeft, calendarLeft int
	// returned is the header of the first attached message.
	returned []byte
	// feedback is the content of a complaint's report.
	feedback []byte
	// signed and winmail are the first parts of their kinds that hold a body.
	signed, winmail *wrappedBody
	hasForward      bool
	// skipped is why a file of an inner message is not listed, if one is not.
	skipped error
}

func newMessageReader(r io.Reader, files inspector, account string) *messageReader {
	m := &messageReader{files: files, whole: Whole{account: account}, textLeft: MaxBody, reportLeft: MaxBody, calendarLeft: MaxBody}
	m.in = bufio.NewReader(r)
	m.leaf = m.take
	m.attachment = func(p *Part, path []int, parse func() []byte) {
		noting := func() []byte {
			header := parse()
			m.noteReturned(header)
			return header
		}
		m.verbatim(noting, func(content io.Reader) { m.addFile(p, path, content) })
	}
	return m
}

// read fills in whole with all that can be read, even if the input fails.
func (m *messageReader) read() error {
	w := &m.whole
	w.Header = m.readHeader()
	w.Root = new(m.entity(w.Header, "text/plain", nil))
	w.Size = m.offset
	m.showWrappedBodies()
	m.settleKind()
	m.nameOriginal()
	m.markReturned()
	w.Encrypted = w.Encrypted || IsEncrypted(w.Root, w.Bodies)
	w.Truncated = m.truncated
	return m.failure()
}

// take keeps what is wanted from a part. A failure to read stays in the scanner.
func (m *messageReader) take(p *Part, path []int, encoded io.Reader) {
	content := Transfer(p.Encoding, encoded)
	if p.isText() {
		m.addText(p, path, content)
		return
	}
	// A part that is understood here may also be a file, which is inspected from its start.
	var used bytes.Buffer
	start := io.TeeReader(content, &used)
	switch {
	case p.isFeedback():
		m.feedback = m.readWithin(&m.reportLeft, start)
	case p.isReport():
		m.addReports(m.readWithin(&m.reportLeft, start), p.isReceipt())
	case p.isReturned() && len(m.returned) == 0:
		head, _ := io.ReadAll(io.LimitReader(start, MaxHeader))
		m.noteReturned(head)
	case p.isCalendar() && m.whole.Invitation == nil:
		m.addInvitation(p, start)
	}
	m.addFile(p, path, io.MultiReader(&used, content))
}

// addFile inspects a part that is not text.
func (m *messageReader) addFile(p *Part, path []int, content io.Reader) {
	file := p.asFile()
	inside, err := m.files.inspect(&file, content)
	if err != nil {
		p.found = &findings{skipped: true}
		m.skipped = cmp.Or(m.skipped, err)
		return
	}
	p.found = &findings{file: &file, inside: inside.files}
	kind := filetype.ContainerOf(&file)
	switch {
	case kind.IsMessage():
		m.noteForward(p.found, inside.message)
	case kind == filetype.SMIME && m.signed == nil:
		m.signed = wrap(p.found, path, inside.message)
	case kind == filetype.Winmail && m.winmail == nil:
		m.winmail = wrap(p.found, path, inside.message)
	}
	m.markTruncated(file.Unopened != "" && !kind.NeedsUnpack())
}

// readWithin reads as much as an allowance has left, and takes that from it.
func (m *messageReader) readWithin(left *int, content io.Reader) []byte {
	data, _ := io.ReadAll(io.LimitReader(content, int64(*left)+1))
	m.markTruncated(len(data) > *left)
	data = data[:min(len(data), *left)]
	*left -= len(data)
	return data
}
