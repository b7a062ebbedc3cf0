package mailread

import (
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filetype"
	"github.com/imaphook/imaphook/internal/mailread/uuencode"
)

// addText keeps a text part, and lists the files that are uuencoded in it.
func (m *messageReader) addText(p *Part, path []int, content io.Reader) {
	var blocks contents
	if p.Type == "text/plain" {
		content = uuencode.Without(content, func(block *uuencode.Block) { m.addBlock(&blocks, block, p) })
	}
	body, truncated := readText(TextPart{Section: section(path), Part: p}, content, m.textLeft, false)
	m.keepBody(body, truncated)
	if p.Type == "text/plain" {
		_, _ = io.Copy(io.Discard, content) // Files may follow the limit on text.
	}
	if len(blocks.files) > 0 {
		p.found = &findings{inside: blocks.files}
	}
}

// addBlock lists a uuencoded file. Its length is known only once it has been read.
func (m *messageReader) addBlock(blocks *contents, block *uuencode.Block, text *Part) {
	file := event.File{Name: toUTF8(block.Name, plainParam(text.Params, "charset")), Disposition: "attachment"}
	place := func() step { return step{offset: block.Offset, size: block.Size, coding: uuencoded} }
	err := blocks.addAt(m.files.within(filetype.NoContainer), file, place, Transfer(uuencoded, block))
	_, _ = io.Copy(io.Discard, block) // This skips a file that is past a limit.
	m.skipped = cmp.Or(m.skipped, err)
	m.markTruncated(err != nil || !block.Complete)
}

// keepBody adds a body, as far as the limit on text allows.
func (m *messageReader) keepBody(body event.Body, truncated bool) {
	if len(body.Content) > m.textLeft {
		body.Content, truncated = strings.Clone(withoutPartialRune(body.Content[:m.textLeft])), true
	}
	m.textLeft -= len(body.Content)
	m.markTruncated(truncated)
	if body.Content != "" || !truncated {
		m.whole.Bodies = append(m.whole.Bodies, body)
	}
}

// wrappedBody is a part that may stand for the message inside it: a signed one, or a winmail.dat.
type wrappedBody struct {
	part    *findings
	path    []int
	message *Whole
}

// wrap returns nil if message is nil.
func wrap(part *findings, path []int, message *Whole) *wrappedBody {
	if message == nil {
		return nil
	}
	return &wrappedBody{part, slices.Clone(path), message}
}

// showWrappedBodies makes signed content a part of the message, and also the body of a
// winmail.dat if there is no other text.
func (m *messageReader) showWrappedBodies() {
	w := &m.whole
	if m.signed != nil {
		inner := m.signed.message
		m.show(m.signed)
		w.Encrypted = inner.Encrypted
		w.Invitation = cmp.Or(w.Invitation, inner.Invitation)
		w.Reports = append(w.Reports, inner.Reports...)
		w.Receipt = w.Receipt || inner.Receipt
	}
	if m.winmail != nil && strings.TrimSpace(plainText(w.Root, w.Bodies)) == "" {
		m.show(m.winmail)
	}
}

// show numbers the inner message's bodies as if it stood in the place of its wrapper.
func (m *messageReader) show(wrapped *wrappedBody) {
	inner := wrapped.message
	wrapped.part.shows = inner.Root
	m.markTruncated(inner.Truncated)
	for _, body := range inner.Bodies {
		if len(wrapped.path) > 0 && len(inner.Root.shown().Children) > 0 {
			body.Part = section(wrapped.path) + "." + body.Part
		} else if len(wrapped.path) > 0 {
			body.Part = section(wrapped.path)
		}
		m.keepBody(body, false)
	}
}

// WrapsText reports whether one of the files may hold the message's text, so that only Read can give that.
func WrapsText(files []event.File) bool {
	return slices.ContainsFunc(files, func(f event.File) bool {
		container := filetype.ContainerOf(&f)
		return container == filetype.SMIME || container == filetype.Winmail
	})
}
