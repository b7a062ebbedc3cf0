package imapwatch

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/mailread"
)

// Messages of up to smallMessage bytes are fetched together, a chunk's worth at a time.
const smallMessage = 128 << 10

// wholeReader reads some of a batch's messages from their source. One pass over each
// parses it, checks its signatures and copies it.
type wholeReader struct {
	*connection
	batch  batch
	needs  *Needs
	copier *db.Copier
}

// readAll gives a fault to each message that the server does not give.
func (r *wholeReader) readAll(messages []*candidate) error {
	slices.SortFunc(messages, func(a, b *candidate) int { return cmp.Compare(a.uid, b.uid) })
	var fetched map[uint32][]byte
	failures, ahead := 0, 0
	for i, m := range messages {
		if i >= ahead && failures < hopelessAfter {
			var err error
			if fetched, ahead, err = r.fetchSmall(messages, i); r.excuse(r.batch, err) != nil {
				return err
			}
		}
		cause := errWithheld
		if failures < hopelessAfter || m.lastTry || fetched[m.uid] != nil {
			cause = r.read(m, fetched[m.uid])
		}
		if _, stored := errors.AsType[*db.Error](cause); stored {
			return cause
		}
		if cause == nil {
			failures = 0
			continue
		}
		failures++
		m.fault = cause
		if !isWithheld(cause) && r.excuse(r.batch, cause) != nil {
			return cause
		}
	}
	return nil
}

// fetchSmall fetches the small messages from first on in one command, and says where they end.
func (r *wholeReader) fetchSmall(messages []*candidate, first int) (sources map[uint32][]byte, end int, err error) {
	var (
		uids  []uint32
		total int64
	)
	for end = first; end < len(messages) && messages[end].Size < smallMessage && total < chunkSize; end++ {
		uids, total = append(uids, messages[end].uid), total+messages[end].Size
	}
	if len(uids) < 2 {
		return nil, first, nil
	}
	sources, total = map[uint32][]byte{}, 0
	err = r.conn.Fetch(uids, client.Items{Sections: []string{""}, SectionLimit: smallMessage}, func(m *client.Message) {
		// What is cut short, or far larger than its stated size, is asked for alone.
		if source := m.Sections[""]; len(source) > 0 && len(source) < smallMessage && !m.Truncated && total < 2*chunkSize {
			sources[m.UID], total = bytes.Clone(source), total+int64(len(source))
		}
	})
	return sources, end, err
}

// read reads a message, from the server unless it has been fetched, or returns why it cannot.
func (r *wholeReader) read(m *candidate, fetched []byte) error {
	copied := r.beginCopy(m)
	defer copied.discard()
	var source io.Reader = bytes.NewReader(fetched)
	chunks := r.chunksOf(m.uid, m.extent)
	chunks.lenient = m.lastTry
	if fetched == nil || m.extent.cutShort(int64(len(fetched)), fetched) {
		source = chunks
	}
	hasher := newBodyHasher()
	read, proof, err := readSource(io.TeeReader(source, io.MultiWriter(copied, hasher)), m.open&event.SenderPart != 0, r.account, r.opts.Pool)
	// Sizes are estimates on some servers, but a body does not shrink to nothing.
	headerOnly := read.Size <= int64(len(read.Header))+2 && m.hasBody
	if errors.Is(err, client.ErrGone) || err == nil && (read.Size == 0 || headerOnly) {
		return errWithheld
	} else if err != nil {
		return err
	}
	m.learn(&read, proof, r.needs)
	if chunks.short {
		return errCutShort
	}
	if copied.finish() {
		m.copier = r.copier
	}
	m.bodyHash = hasher.sum()
	return nil
}

// learn keeps what reading a message whole has told.
func (m *candidate) learn(read *mailread.Whole, proof *event.Authentication, needs *Needs) {
	if m.innerHeader && !m.known {
		m.Message.Message = withHeader(m.Message.Message, read.Header)
		m.keepFields(read.Header, needs)
	}
	m.Kind, m.Authentication = read.Kind, cmp.Or(proof, m.Authentication)
	m.reports, m.receipt, m.invitation, m.open = read.Reports, read.Receipt, read.Invitation, 0
	if needs.text() {
		m.bodies = read.Bodies
		m.keepText(read.Root, needs)
	}
	if !m.known {
		// A limit on text is no loss where neither the text nor the parts were in question.
		m.Truncated = m.Truncated || read.Truncated && (m.whole || needs.text() || m.Kind == event.KindInvitation)
		m.Files, m.structured = mailread.Files(read.Root), true
	}
}

// withHeader returns a header's message, with what the server had said of it.
func withHeader(told event.Message, header []byte) event.Message {
	m := mailread.Header(header)
	m.GmailMessageID, m.GmailThreadID = told.GmailMessageID, told.GmailThreadID
	m.Received, m.Indexed, m.Size, m.Date = told.Received, told.Indexed, told.Size, cmp.Or(m.Date, told.Received)
	return m
}
