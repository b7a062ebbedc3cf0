package imapwatch

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/mailread"
)

// mostCopied is how many bytes a batch of several messages may copy, since the
// first of them waits for the last.
const mostCopied = 32 << 20

// longestText is how much of a text part is fetched: enough for mailread.MaxBody
// in any transfer encoding.
const longestText = 3*mailread.MaxBody + mailread.MaxBody/8

// readContent fetches what a description does not tell: the text of messages
// that have events, and the whole of those whose description will not do or that
// are to be copied. A message of which any of that is missing gets a fault.
func (c *connection) readContent(b batch, found []*candidate) error {
	r := &wholeReader{connection: c, batch: b, needs: c.needs.Load(), copier: c.opts.Store.NewCopier(c.ctx, c.opts.Row)}
	var (
		whole, rest          []*candidate
		text, toRead, toCopy int64
	)
	bySections := map[string][]*candidate{}
	for _, m := range found {
		if m.waits() || !m.described {
			continue
		}
		m.adoptClues(r.needs)
		if err := r.retainCopy(m); err != nil {
			return err
		}
		copies, needsWhole := r.maxCopy(m) > 0, m.needsWhole(r.needs)
		if copies {
			toCopy += m.Size
		}
		if copies || needsWhole {
			toRead += m.Size
		}
		switch {
		case needsWhole, copies && m.Size < smallMessage && r.copiedEvenWithoutText(m): // Its text comes with it.
			whole = append(whole, m)
			if r.needs.text() {
				text += min(m.Size, mailread.MaxBody)
			}
		case m.entered && len(m.texts) > 0:
			sections, size := m.chooseTexts()
			text, bySections[sections] = text+size, append(bySections[sections], m)
			fallthrough
		case m.entered:
			rest = append(rest, m)
		}
	}
	if r.needs.Content {
		text *= 2
	}
	// Whole messages are read, and written to the store, a chunk at a time.
	if !c.reading.add(2*text+3*min(toRead, chunkSize)+min(toCopy, chunkSize+chunkSize/4)) || toCopy > mostCopied && len(b.uids) > 1 {
		return errTooHeavy
	}
	for _, sections := range slices.Sorted(maps.Keys(bySections)) {
		failed, err := c.readTexts(strings.Fields(sections), bySections[sections])
		if err := c.excuse(b, err); err != nil {
			return err
		}
		whole = append(whole, failed...)
	}
	// With their text read, filters say which of the others are worth a copy.
	for _, m := range rest {
		m.keepText(m.root, r.needs)
		if len(m.bodies) < len(m.texts) {
			continue
		}
		m.open &^= event.TextPart
		if r.maxCopy(m) > 0 {
			whole = append(whole, m)
		}
	}
	return r.readAll(whole)
}

// needsWhole reports whether only the message itself tells what is wanted of it.
func (m *candidate) needsWhole(needs *Needs) bool {
	if m.whole && (m.created || m.entered && (needs.text() || !m.known) || !m.known && !m.structured) {
		return true
	}
	return m.entered && (m.open&(event.KindPart|event.SenderPart) != 0 ||
		m.Kind == event.KindInvitation && (needs.Content || needs.Meetings && m.created))
}

// keepText makes the content that webhooks need from the bodies that have been read.
func (m *candidate) keepText(root *mailread.Part, needs *Needs) {
	if needs.Content {
		m.content = new(mailread.ContentOf(root, m.bodies))
		m.content.Invitation = m.invitation
	}
}

// chooseTexts keeps the text parts that fit in one response, and returns their
// sections and their size.
func (m *candidate) chooseTexts() (string, int64) {
	var (
		sections []string
		total    int64
	)
	for i, text := range m.texts {
		if total > 2*longestText || i == 64 {
			m.texts, m.Truncated = m.texts[:i], true
			break
		}
		sections, total = append(sections, text.Section), total+min(text.Part.Size, longestText)
		if text.Part != m.root {
			sections = append(sections, mimeSection(text.Section))
		}
	}
	return strings.Join(sections, " "), total
}

// readTexts fetches the same sections of several messages in one command. It
// returns those of which a section did not come, or is not what the server had described.
func (c *connection) readTexts(sections []string, group []*candidate) (failed []*candidate, err error) {
	slices.SortFunc(group, func(a, b *candidate) int { return cmp.Compare(a.uid, b.uid) })
	uids := make([]uint32, len(group))
	for i, m := range group {
		uids[i] = m.uid
	}
	err = c.conn.Fetch(uids, client.Items{Sections: sections, SectionLimit: longestText}, func(fetched *client.Message) {
		i, _ := slices.BinarySearch(uids, fetched.UID)
		m := group[i]
		for _, text := range m.texts {
			encoded, header := fetched.Sections[text.Section], fetched.Sections[mimeSection(text.Section)]
			if hasDescribedSize(int64(len(encoded)), min(text.Part.Size, longestText)) && agreesWithItsHeader(text.Part, header) {
				body, cut := mailread.Text(text, encoded)
				m.bodies, m.Truncated = append(m.bodies, body), m.Truncated || cut || text.Part.Size > longestText
			}
		}
	})
	return slices.DeleteFunc(group, func(m *candidate) bool { return len(m.bodies) == len(m.texts) }), err
}
