package mailread

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	// maxField bounds one field that describes a part, and maxFields all of them.
	maxField  = 16 << 10
	maxFields = 2 << 20
)

// parser builds a message's tree, and shows each leaf as it passes.
type parser struct {
	scanner
	// leaf gets a part's content, still in its transfer encoding. It need not read it.
	leaf func(p *Part, path []int, content io.Reader)
	// attachment gets an attached message, and must call parse, which gives its header.
	attachment func(p *Part, path []int, parse func() []byte)
	// entering, if set, is shown every entity, and what it returns is called at that one's end.
	entering func(p *Part, rawHeader []byte) (leaving func())

	// headerStart is the offset of the latest header.
	headerStart       int64
	parts, fieldBytes int
	// attached counts the attached messages around the current part. They are
	// parsed only so that their boundaries are not taken for outer ones.
	attached  int
	truncated bool
	// partsLost is set if a limit kept some parts from being seen at all.
	partsLost bool
}

// failure is the error of the input, if it had one.
func (m *parser) failure() error {
	if m.err == nil || errors.Is(m.err, io.EOF) {
		return nil
	}
	return fmt.Errorf("read message: %w", m.err)
}

func (m *parser) readHeader() []byte {
	m.headerStart = m.offset
	raw, truncated := m.header()
	m.markTruncated(truncated)
	return raw
}

func (m *parser) markTruncated(truncated bool) {
	m.truncated = m.truncated || truncated && m.attached == 0
}

func (m *parser) loseParts() {
	m.markTruncated(true)
	m.partsLost = m.partsLost || m.attached == 0
}

// entity reads the content that follows a header, up to the next outer boundary.
func (m *parser) entity(rawHeader []byte, defaultType string, path []int) Part {
	p, start := m.describe(rawHeader, defaultType), m.offset
	if m.entering != nil {
		defer m.entering(&p, rawHeader)()
	}
	switch {
	case p.isMultipart():
		m.multipart(&p, path)
	case p.isOpenMessage():
		if m.attached > 0 {
			m.attachedMessage(path)
		} else {
			m.attachment(&p, path, func() []byte { return m.attachedMessage(path) })
		}
	case m.attached == 0:
		m.leaf(&p, path, &m.scanner)
	}
	m.skip()
	p.Size = max(0, m.contentEnd-start)
	return p
}

func (p *Part) isMultipart() bool { return strings.HasPrefix(p.Type, "multipart/") }

// isOpenMessage reports whether a part is an attached message in no transfer encoding.
func (p *Part) isOpenMessage() bool {
	return (p.Type == "message/rfc822" || p.Type == "message/global") && parseEncoding(p.Encoding) == identity
}

// describe reads the fields that say what a part holds. Of a repeated field the first counts.
func (m *parser) describe(rawHeader []byte, defaultType string) Part {
	field := func(name string) string {
		value := firstField(rawHeader, name)
		m.markTruncated(len(value) > maxField)
		value = value[:min(len(value), maxField)]
		m.fieldBytes += len(value)
		return unfold(value)
	}
	p := Part{Encoding: keyword(field("Content-Transfer-Encoding")), ContentID: field("Content-Id")}
	p.Type, p.Params = parseParams(field("Content-Type"))
	p.Disposition, p.DispositionParams = parseParams(field("Content-Disposition"))
	if kind, subtype, _ := strings.Cut(p.Type, "/"); kind == "" || subtype == "" {
		p.Type = defaultType // RFC 2045, section 5.2
	}
	if p.Encoding == "" {
		p.Encoding = "7bit"
	}
	return p
}

func (m *parser) multipart(p *Part, path []int) {
	if len(path) >= MaxDepth {
		m.loseParts()
		return
	}
	level := len(m.boundaries)
	if boundary := strings.TrimRight(plainParam(p.Params, "boundary"), " \t"); boundary != "" {
		m.boundaries = append(m.boundaries, boundary)
	}
	preamble, _ := io.ReadAll(io.LimitReader(&m.scanner, MaxBody+1))
	m.skip()
	if m.level != level {
		// With no parts to be found, the content is best taken as text.
		p.Children = []Part{{Type: "text/plain", Encoding: "7bit", Size: int64(len(preamble))}}
		if m.attached == 0 {
			m.leaf(&p.Children[0], append(path, 1), bytes.NewReader(preamble))
		}
	}
	defaultType := "text/plain"
	if p.Type == "multipart/digest" {
		defaultType = "message/rfc822"
	}
	for m.level == level && !m.closing {
		m.stopped = false
		m.parts++
		if m.parts > MaxParts || m.fieldBytes > maxFields {
			m.loseParts()
			m.skip()
			continue
		}
		p.Children = append(p.Children, m.entity(m.readHeader(), defaultType, append(path, len(p.Children)+1)))
	}
	m.boundaries = m.boundaries[:level]
	// An epilogue follows the closing boundary.
	m.stopped = m.level != level
}

func (m *parser) attachedMessage(path []int) (rawHeader []byte) {
	// Its parts are not kept, so they do not count against the limits afterwards.
	parts, fieldBytes := m.parts, m.fieldBytes
	m.attached++
	rawHeader = m.readHeader()
	if len(path) < MaxDepth {
		m.entity(rawHeader, "text/plain", append(path, 1))
	}
	m.skip()
	m.attached--
	m.parts, m.fieldBytes = parts, fieldBytes
	return rawHeader
}
