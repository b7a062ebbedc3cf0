package mailread

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/base64"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Recoding makes a message valid UTF-8, so that it can travel as text, and keeps what
// it says. A part that is not UTF-8 is put in base64, and such a header field is
// converted. Any other stray byte, and any past the limits, is taken for Windows-1252.
// All else stays byte for byte.
type Recoding struct {
	// Needed is false if the message is UTF-8 as it is.
	Needed bool
	edits  []edit
}

// edit is an entity to be rewritten. Its offsets are within the message.
type edit struct {
	start, headerEnd int64
	// end is where the content ends if that is to be put in base64, and otherwise zero.
	end      int64
	encoding transferEncoding
}

// PlanRecoding reads a message of any size in bounded memory. It fails only if r does.
func PlanRecoding(r io.Reader) (Recoding, error) {
	var plan Recoding
	seen := &utf8Writer{to: io.Discard}
	m := &parser{
		scanner:    scanner{in: bufio.NewReader(r), tap: func(line []byte) { _, _ = seen.Write(line) }},
		leaf:       func(*Part, []int, io.Reader) {},
		attachment: func(_ *Part, _ []int, parse func() []byte) { parse() },
	}
	m.entering = func(p *Part, header []byte) (leaving func()) {
		e := edit{start: m.headerStart, headerEnd: m.headerStart + int64(len(header)), encoding: parseEncoding(p.Encoding)}
		before, editable, valid := seen.strays, len(header) < MaxHeader, utf8.Valid(header)
		return func() {
			if !p.isMultipart() && !p.isOpenMessage() && p.Size > 0 && (seen.strays > before || len(seen.held) > 0) {
				e.end = e.headerEnd + p.Size
			}
			if editable && (e.end > 0 || !valid) && len(plan.edits) < 2*MaxParts {
				plan.edits = append(plan.edits, e)
			}
		}
	}
	m.entity(m.readHeader(), "text/plain", nil)
	slices.SortFunc(plan.edits, func(a, b edit) int { return cmp.Compare(a.start, b.start) })
	plan.Needed = seen.strays > 0 || len(seen.held) > 0
	return plan, m.failure()
}

// Apply copies the message that was planned for from r to w.
func (plan Recoding) Apply(w io.Writer, r io.Reader) error {
	out, buffer, at := &utf8Writer{to: w}, make([]byte, 16<<10), int64(0)
	for _, e := range plan.edits {
		if _, err := io.CopyBuffer(out, io.LimitReader(r, e.start-at), buffer); err != nil {
			return err
		}
		header := make([]byte, e.headerEnd-e.start)
		if _, err := io.ReadFull(r, header); err != nil {
			return err
		}
		ending := cmp.Or(lineEnding(header), "\r\n")
		if _, err := out.Write(recodeHeader(header, ending, e.end > 0)); err != nil {
			return err
		}
		at = max(e.headerEnd, e.end)
		if e.end > 0 {
			if err := writeBase64(out, e.encoding.undo(io.LimitReader(r, e.end-e.headerEnd)), ending); err != nil {
				return err
			}
		}
	}
	if _, err := io.CopyBuffer(out, struct{ io.Reader }{r}, buffer); err != nil {
		return err
	}
	return out.flush()
}

func recodeHeader(raw []byte, ending string, inBase64 bool) []byte {
	h, recoded, rest := header{raw: raw}, make([]byte, 0, len(raw)+64), raw
	for len(rest) > 0 && !startsWithEmptyLine(rest) {
		field := rest[:fieldEnd(rest)]
		rest = rest[len(field):]
		switch name, value, ok := cutField(field); {
		case inBase64 && isNamed(name, "Content-Transfer-Encoding"):
		// A boundary must stay the same as its lines, which are converted byte by byte.
		case !ok || utf8.Valid(field) || isNamed(name, "Content-Type") && bytes.Contains(bytes.ToLower(value), []byte("boundary")):
			recoded = append(recoded, field...)
		default:
			recoded = append(recoded, string(name)+": "+oneLine(h.text(value))+ending...)
		}
	}
	if inBase64 {
		// Without this, strict readers take no notice of a message's transfer encoding.
		if firstField(raw, "From") != nil && firstField(raw, "MIME-Version") == nil {
			recoded = append(recoded, "MIME-Version: 1.0"+ending...)
		}
		recoded = append(recoded, "Content-Transfer-Encoding: base64"+ending...)
	}
	return append(recoded, rest...)
}

func writeBase64(w io.Writer, content io.Reader, ending string) error {
	const perLine = 57
	var text []byte
	for block := make([]byte, 64*perLine); ; text = text[:0] {
		n, err := io.ReadFull(content, block)
		for line := range slices.Chunk(block[:n], perLine) {
			text = append(base64.StdEncoding.AppendEncode(text, line), ending...)
		}
		if _, err := w.Write(text); err != nil {
			return err
		}
		if err == io.EOF || err == io.ErrUnexpectedEOF { // Wrapped, they are the source's own failures.
			return nil
		} else if err != nil {
			return err
		}
	}
}

// utf8Writer passes UTF-8 on, and takes any other byte for Windows-1252.
type utf8Writer struct {
	to     io.Writer
	strays int
	// held is the start of a character, which the next write may finish.
	held []byte
}

func (w *utf8Writer) Write(p []byte) (int, error) {
	text := p
	if len(w.held) > 0 {
		text = slices.Concat(w.held, p)
	}
	whole := len(text)
	if whole > 0 && text[whole-1] >= utf8.RuneSelf {
		tail := string(text[max(0, whole-utf8.UTFMax):])
		whole -= len(tail) - len(withoutPartialRune(tail))
	}
	w.held = append(w.held[:0], text[whole:]...)
	return len(p), w.pass(text[:whole])
}

func (w *utf8Writer) flush() error { return w.pass(w.held) }

func (w *utf8Writer) pass(text []byte) error {
	if !utf8.Valid(text) {
		w.strays++
		if w.to == io.Discard {
			return nil
		}
		var valid strings.Builder
		for len(text) > 0 {
			r, size := utf8.DecodeRune(text)
			if r == utf8.RuneError && size == 1 {
				r = charmap.Windows1252.DecodeByte(text[0])
			}
			valid.WriteRune(r)
			text = text[size:]
		}
		text = []byte(valid.String())
	}
	_, err := w.to.Write(text)
	return err
}
