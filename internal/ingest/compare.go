package ingest

import (
	"cmp"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// Sameness is the result of comparing two messages.
type Sameness int

const (
	// Unclear means that the server has not said enough.
	Unclear Sameness = iota
	// Same means that they are one message.
	Same
	// Different means that they are two messages.
	Different
	// BodyDecides means that the headers are equal, but that only the bodies can prove it.
	BodyDecides
)

// Compare finds whether the message that a server has under a UID is the one that the
// index has under it.
func Compare(account db.Account, indexed *db.Outline, seen *Observation) Sameness {
	id := identify(account, new(db.Folder), seen)
	id.sized = sizedFingerprint(account, seen.Header, indexed.Size)
	told := mailread.Header(seen.Header)
	received, dated := receivedTime(seen.Received, told.Date, time.Now())
	if !dated {
		received = indexed.Received
	}
	told.Received = received
	told.Date = cmp.Or(told.Date, received)
	told.Size = seen.Size
	sameReceived := received.Equal(indexed.Received)
	// A server that is rebuilt may give each copy of a message its own id, and the index keeps one.
	mayBeOtherCopy := indexed.Alias != 0 && len(indexed.Placements) > 1

	switch related := evidenceOf(id, &told).relationTo(indexed); {
	case related == equalID && !id.hasFields && (!sameReceived || !dated && seen.GmailID == 0):
		return Unclear // The id may have been given out again, and nothing else agrees.
	case related == changedID && !mayBeOtherCopy:
		return Different
	case related != unrelated && id.hasFields && !sameReceived && indexed.EmailMessageID == "" && indexed.BodyHash != 0:
		return BodyDecides
	case related != unrelated:
		return Same
	case id.hasFields, id.serverID != 0 && !mayBeOtherCopy && (indexed.GmailMessageID != "" || indexed.HeaderHash != 0):
		return Different
	}
	return Unclear
}

// CompareBodies compares two results of HashBody. Zero stands for a body that was not read.
func CompareBodies(a, b int64) Sameness {
	switch {
	case a == 0 || b == 0:
		return Unclear
	case a == b:
		return Same
	}
	return Different
}

// relation is what an observed message has in common with an indexed one.
type relation int

const (
	unrelated relation = iota
	// similarHeader means that there are no ids, and that the header may have been rewritten.
	similarHeader
	// changedID means that the header is equal or similar, but the server's id differs.
	changedID
	// equalHeader means that the header is equal, and that there are no ids to compare.
	equalHeader
	// equalID means that the server's id is equal, and that the header does not contradict it.
	equalID
)

// evidence is all that an observed message can be compared by, apart from its body.
type evidence struct {
	identity
	db.Heading
	date time.Time
}

func evidenceOf(id identity, m *event.Message) evidence {
	return evidence{id, db.HeadingOf(m), m.Date}
}

func (e evidence) relationTo(indexed *db.Outline) relation {
	switch {
	case e.hasIDOf(indexed) && e.contradictsID(indexed):
		return unrelated
	case e.hasIDOf(indexed):
		return equalID
	case e.hasHeaderOf(indexed), e.serverID == 0 && e.hasFields && e.header == indexed.HeaderHash:
		return equalHeader
	case e.serverID != 0 && (e.hasFields && e.header == indexed.HeaderHash || e.resembles(indexed)):
		return changedID
	case e.resembles(indexed):
		return similarHeader
	}
	return unrelated
}

// contradictsID reports whether the header shows that the server has given an indexed
// message's id to another message. Apache James does so after it is rebuilt.
func (e evidence) contradictsID(indexed *db.Outline) bool {
	sameReceived := e.Received.Equal(indexed.Received)
	switch {
	case !e.hasFields || IsBlank(indexed):
		return false
	case indexed.HeaderHash != 0:
		return e.header != indexed.HeaderHash && (!sameReceived || !e.resembles(indexed))
	}
	// The message was indexed by format 12 or earlier, which kept no hash of its header.
	return (e.EmailMessageID != indexed.EmailMessageID || e.Subject != indexed.Subject) && (!sameReceived || e.Size != indexed.Size)
}

// resembles reports whether two headers agree in the fields that mail stores do not rewrite.
// That is weak evidence, and counts only where there is another reason to expect the message.
func (e evidence) resembles(indexed *db.Outline) bool {
	undated := e.date.Equal(e.Received) && indexed.Date.Equal(indexed.Received)
	return e.EmailMessageID != "" && e.EmailMessageID == indexed.EmailMessageID && e.Subject == indexed.Subject &&
		(undated || e.date.Equal(indexed.Date)) && (e.Received.Equal(indexed.Received) || e.Size == indexed.Size)
}
