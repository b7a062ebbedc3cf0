package imapwatch

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/mailread"
)

// hopelessAfter is how many messages in a row may fail when asked for alone,
// before the rest of their batch is set aside without that.
const hopelessAfter = 8

var errWithheld = errors.New("the server lists the message, but sends nothing of it")

// candidate is a message on its way into a folder's index.
type candidate struct {
	// Message is as described, until recognise finds that it is a known one.
	*db.Message
	known bool
	identity
	// idReused is set if its Twin only says that the server once gave its id to another message.
	idReused bool
	uid      uint32
	flags    string
	received time.Time
	// dated is false if received is only the time at which it was read.
	dated bool
	// origin is how it came into view.
	origin db.FolderOrigin
	labels []string
	// bodyHash is zero until the whole of this copy has been read.
	bodyHash int64
	// realFolder is where a message that a view shows was found, if it was.
	realFolder *folder

	// fault is why it is not whole. After its lastTry it is taken all the same.
	fault   error
	lastTry bool

	// What is needed to read more of it. described is false if the server gave
	// no header; whole asks for the message itself to be read.
	described, structured, whole bool
	// hasBody is set if its structure says that something follows its header.
	hasBody bool
	extent  extent
	// innerHeader is set if it is itself an attached message, whose header the server gave.
	innerHeader bool
	texts       []mailread.TextPart
	root        *mailread.Part
	// kind and proof are what its header tells, for a known message that lacks them.
	kind  event.Kind
	proof *event.Authentication
	// open is what only more reading can tell: its text, kind or sender.
	open event.Parts

	// What only its events carry.
	headers    []event.Header
	bodies     []event.Body
	reports    []event.Report
	receipt    bool
	content    *event.Content
	invitation *event.Invitation
	// copier is set if the store has a copy of it.
	copier *db.Copier

	verdict
}

// describe fetches the headers and structure of a batch.
func (c *connection) describe(b batch) (found []*candidate, err error) {
	if len(b.uids) == 0 {
		return nil, nil
	}
	answers := make([]*candidate, len(b.uids))
	first := b.history(b.uids[0])
	items := client.Items{Describe: true, NoStructure: first.NoStructure}
	cause := c.conn.Fetch(b.uids, items, func(m *client.Message) {
		if c.reading.add(weightOf(m)) {
			if i, ok := slices.BinarySearch(b.uids, m.UID); ok {
				answers[i] = c.newCandidate(b.folder, m)
			}
		}
	})
	if err := c.excuse(b, cause); err != nil {
		return nil, err
	}
	if !c.reading.fits() {
		return nil, errTooHeavy
	}
	if slices.ContainsFunc(answers, undescribed) {
		if err := c.describeStragglers(b, answers, cmp.Or(cause, errWithheld)); err != nil {
			return nil, err
		}
	}
	found = slices.DeleteFunc(answers, func(m *candidate) bool { return m == nil })
	for _, m := range found {
		m.lastTry = c.lastTry(b, m.uid)
	}
	return found, nil
}

func undescribed(m *candidate) bool { return m == nil || !m.described }

// describeStragglers asks again, one by one, for the messages that the server
// left out. Those that have gone become nil, and those that fail get a fault.
func (c *connection) describeStragglers(b batch, answers []*candidate, cause error) error {
	present, listErr := c.conn.UIDs(b.uids[0], b.uids[len(b.uids)-1])
	if err := c.excuse(b, listErr); err != nil {
		return err
	}
	// Each try begins at another message, so that none is always behind the hopeless ones.
	failures, offset := 0, int(b.history(b.uids[0]).Waited/time.Second)*hopelessAfter
	for i := range b.uids {
		i = (i + offset) % len(b.uids)
		uid := b.uids[i]
		if !undescribed(answers[i]) {
			continue
		}
		if _, listed := slices.BinarySearch(present, uid); !listed && listErr == nil {
			answers[i] = nil
			b.folder.pending |= stale
			c.box.unsteady()
			continue
		}
		if failures < hopelessAfter || c.lastTry(b, uid) {
			m, err := c.describeAlone(b, uid)
			if err := c.excuse(b, err); err != nil {
				return err
			}
			if !c.reading.fits() {
				return errTooHeavy
			}
			answers[i], cause = cmp.Or(m, answers[i]), cmp.Or(err, cause)
		}
		failures++
		if !undescribed(answers[i]) {
			failures = 0
			continue
		}
		if answers[i] == nil {
			answers[i] = c.newCandidate(b.folder, &client.Message{UID: uid})
		}
		answers[i].fault = cause
	}
	return nil
}

// describeAlone asks less and less of one message, and in the end takes its
// header from its source.
func (c *connection) describeAlone(b batch, uid uint32) (m *candidate, err error) {
	tries := []client.Items{{Describe: true}, {Describe: true, NoStructure: true}, {Describe: true, NoStructure: true, NoHeader: true}}
	if len(b.uids) == 1 || b.history(uid).NoStructure {
		tries = tries[1:]
	}
	var told client.Message
	for _, items := range tries {
		err = c.conn.Fetch([]uint32{uid}, items, func(fetched *client.Message) {
			if c.reading.add(weightOf(fetched)) {
				m, told = c.newCandidate(b.folder, fetched), *fetched
			}
		})
		if !undescribed(m) || !c.reading.fits() {
			return m, nil
		} else if err != nil && !isRefusal(err) {
			return m, err
		}
	}
	if m == nil {
		return nil, err
	}
	source, err := c.conn.ReadAt(uid, "", 0, mailread.MaxHeader)
	if err != nil || isEmpty(source) {
		return m, withheldIfGone(err)
	}
	told.Header, told.Structure = headerOf(source), nil
	told.Truncated = len(told.Header) == mailread.MaxHeader
	if !c.reading.add(weightOf(&told)) {
		return nil, nil
	}
	m = c.newCandidate(b.folder, &told)
	m.described, m.Truncated = true, told.Truncated
	return m, nil
}

// withheldIfGone is for a message that the server has just listed.
func withheldIfGone(err error) error {
	if errors.Is(err, client.ErrGone) {
		return nil
	}
	return err
}

func isEmpty(data []byte) bool { return len(bytes.TrimSpace(data)) == 0 }

// headerOf returns the start of a message up to its first empty line.
func headerOf(source []byte) []byte {
	end := 0
	for line := range bytes.Lines(source) {
		end += len(line)
		if len(bytes.TrimRight(line, "\r\n")) == 0 {
			break
		}
	}
	return source[:end]
}

func (c *connection) newCandidate(f *folder, fetched *client.Message) *candidate {
	needs, now := c.needs.Load(), time.Now().UTC().Truncate(time.Second)
	m := &candidate{
		Message:    &db.Message{Message: mailread.Header(fetched.Header)},
		identity:   identify(c.opts.Row, f, fetched),
		uid:        fetched.UID,
		flags:      joinFlags(fetched.Flags),
		labels:     slices.Clone(fetched.Labels),
		described:  !isEmpty(fetched.Header),
		structured: fetched.Structure != nil && !contradicts(fetched.Structure, fetched.Header),
	}
	m.innerHeader = fetched.Structure != nil && fetched.Structure.Type == misdescribedMessage
	if c.box.lastSized != 0 {
		m.sized = sizedFingerprint(c.opts.Row, fetched.Header, fetched.Size)
	}
	m.Fingerprint, m.HeaderHash = m.fingerprint(), m.headerHash()
	m.received, m.dated = receivedTime(fetched.Received, m.Date, now)
	m.extent = extentOf(fetched, c.conn.Profile())
	m.Received, m.Date, m.Indexed, m.Size = m.received, cmp.Or(m.Date, m.received), now, fetched.Size
	m.Truncated = m.Truncated || fetched.Truncated
	if fetched.GmailID != 0 {
		m.GmailMessageID, m.GmailThreadID = strconv.FormatUint(fetched.GmailID, 16), strconv.FormatUint(fetched.GmailThread, 16)
	}
	m.keepFields(fetched.Header, needs)
	m.whole = !m.structured || mailread.NeedsReading(fetched.Structure)
	if m.structured {
		m.Files = mailread.Files(fetched.Structure)
		m.hasBody = !c.conn.Profile().PaddedSizes && (fetched.Structure.Size > 2 || len(fetched.Structure.Children) > 1)
		m.whole = m.whole || c.conn.Profile().PaddedSizes && len(m.Files) > 0 || sizesDisagree(fetched, c.conn.Profile())
		if needs.text() {
			m.whole = m.whole || len(fetched.Structure.Children) == 0 && !fetched.Structure.Agrees(fetched.Header)
			m.texts, m.root = mailread.TextParts(fetched.Structure), fetched.Structure
		}
	}
	if m.described {
		c.classify(m, fetched, needs)
	}
	return m
}

// keepFields keeps the header fields that webhooks need.
func (m *candidate) keepFields(header []byte, needs *Needs) {
	if len(needs.Headers) > 0 {
		m.Headers = mailread.Fields(header, needs.Headers...)
	}
	if needs.AllHeaders {
		m.headers = mailread.Fields(header)
	}
}

// receivedTime is the server's, unless it gave none or the start of its calendar.
// Then the message's own date is the better guess, if it is past.
func receivedTime(told, date, now time.Time) (received time.Time, dated bool) {
	switch {
	case told.Year() > 1970:
		return told, true
	case date.Year() > 1970 && !date.After(now):
		return date.UTC(), true
	}
	return now, false
}
