package imapwatch

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/internal/mailread"
)

// identity is the fingerprints that tell one message from another. Those that do not
// apply are zero. A Message-ID alone proves nothing.
type identity struct {
	// serverID is of Gmail's id or the EMAILID.
	serverID int64
	// header is of the header less the fields that mail stores add. sized is of the
	// whole header and the size, which is how format 5 of the store knew a message.
	header, sized int64
	// place is of the folder and the UID, for a message of which nothing else is known.
	place int64
	// hasFields is false if the header is missing or empty.
	hasFields bool
	// addedBytes is the size of the header fields that its store has added.
	addedBytes int64
}

func identify(account db.Account, f *folder, m *client.Message) identity {
	id := identity{hasFields: !isEmpty(m.Header)}
	switch {
	case m.GmailID != 0:
		id.serverID = account.GmailMessage(m.GmailID)
	case m.EmailID != "":
		id.serverID = account.Hash([]byte("emailid"), []byte(m.EmailID))
	}
	switch {
	case len(m.Header) > 0:
		own := ownFields(m.Header)
		id.addedBytes = int64(len(m.Header) - len(own))
		id.header = account.Hash([]byte("fields"), bytes.TrimSpace(own))
	case id.serverID == 0:
		id.place = account.Hash([]byte("place"), fmt.Appendf(nil, "%d %d %s", f.UIDValidity, m.UID, f.Name))
	}
	return id
}

// fingerprint is the one under which an unknown message is indexed.
func (id identity) fingerprint() int64 { return cmp.Or(id.serverID, id.header, id.place) }

// fingerprints are all under which the message may have been indexed. Some are zero.
func (id identity) fingerprints() [4]int64 {
	return [...]int64{id.serverID, id.header, id.sized, id.place}
}

// headerHash is db.Evidence.HeaderHash.
func (id identity) headerHash() int64 {
	if id.serverID == 0 || !id.hasFields {
		return 0
	}
	return id.header
}

func sizedFingerprint(account db.Account, header []byte, size int64) int64 {
	return account.Hash([]byte("header"), strconv.AppendInt(nil, size, 10), header)
}

// ownFields returns a header less the fields that mail stores add.
func ownFields(header []byte) []byte {
	var (
		kept    []byte // nil until a field is left out
		end     int
		skipped bool
	)
	for line := range bytes.Lines(header) {
		if line[0] != ' ' && line[0] != '\t' {
			name, _, _ := bytes.Cut(line, []byte(":"))
			skipped = profile.AddedByStore(name)
		}
		if skipped && kept == nil {
			kept = append(make([]byte, 0, len(header)), header[:end]...)
		} else if !skipped && kept != nil {
			kept = append(kept, line...)
		}
		end += len(line)
	}
	if kept == nil {
		return header
	}
	return kept
}

// isBlank reports whether a message was indexed without its header.
func isBlank(m *db.Outline) bool { return m.Truncated && m.EmailMessageID == "" && m.Subject == "" }

// relation is what an observed message has in common with an indexed one.
type relation int

const (
	unrelated relation = iota
	// similarHeader: there are no ids, and the header may have been rewritten.
	similarHeader
	// changedID: the header is equal or similar, but the server's id is another.
	changedID
	// equalHeader: there are no ids to say more.
	equalHeader
	// equalID: the server's id is equal, and the header does not contradict that.
	equalID
)

// observation is a message as the server has just described it.
type observation struct {
	identity
	db.Heading
	date time.Time
}

func observe(id identity, m *event.Message) observation {
	return observation{id, db.HeadingOf(m), m.Date}
}

func (o observation) relationTo(indexed *db.Outline) relation {
	switch {
	case o.hasIDOf(indexed) && o.contradictsID(indexed):
		return unrelated
	case o.hasIDOf(indexed):
		return equalID
	case o.hasHeaderOf(indexed), o.serverID == 0 && o.hasFields && o.header == indexed.HeaderHash:
		return equalHeader
	case o.serverID != 0 && (o.hasFields && o.header == indexed.HeaderHash || o.resembles(indexed)):
		return changedID
	case o.resembles(indexed):
		return similarHeader
	}
	return unrelated
}

func (id identity) hasIDOf(indexed *db.Outline) bool {
	return id.serverID != 0 && id.serverID == cmp.Or(indexed.Alias, indexed.Fingerprint)
}

// hasHeaderOf reports whether a message is indexed under this header, and not under an id.
func (id identity) hasHeaderOf(indexed *db.Outline) bool {
	for _, fingerprint := range [...]int64{id.header, id.sized, id.place} {
		if fingerprint != 0 && (fingerprint == indexed.Fingerprint || fingerprint == indexed.Alias) {
			return true
		}
	}
	return false
}

// contradictsID reports whether the header shows that the server has given an indexed
// message's id to another. Apache James does so after it is rebuilt.
func (o observation) contradictsID(indexed *db.Outline) bool {
	sameReceived := o.Received.Equal(indexed.Received)
	switch {
	case !o.hasFields || isBlank(indexed):
		return false
	case indexed.HeaderHash != 0:
		return o.header != indexed.HeaderHash && (!sameReceived || !o.resembles(indexed))
	}
	// It was indexed by format 12 or earlier, which kept no hash of its header.
	return (o.EmailMessageID != indexed.EmailMessageID || o.Subject != indexed.Subject) && (!sameReceived || o.Size != indexed.Size)
}

// resembles reports whether two headers agree in what a mail store does not rewrite.
// That serves where there is other cause to expect the same message.
func (o observation) resembles(indexed *db.Outline) bool {
	undated := o.date.Equal(o.Received) && indexed.Date.Equal(indexed.Received)
	return o.EmailMessageID != "" && o.EmailMessageID == indexed.EmailMessageID && o.Subject == indexed.Subject &&
		(undated || o.date.Equal(indexed.Date)) && (o.Received.Equal(indexed.Received) || o.Size == indexed.Size)
}

// compareMessage finds whether what the server has under a UID is the message that
// the index has there.
func compareMessage(account db.Account, indexed *db.Outline, m *client.Message) finding {
	id := identify(account, &folder{stored: new(stored)}, m)
	id.sized = sizedFingerprint(account, m.Header, indexed.Size)
	told := mailread.Header(m.Header)
	received, dated := receivedTime(m.Received, told.Date, time.Now())
	if !dated {
		received = indexed.Received
	}
	told.Received, told.Date, told.Size = received, cmp.Or(told.Date, received), m.Size
	sameReceived := received.Equal(indexed.Received)
	// A server that is rebuilt may give each copy of a message its own id, and the index keeps one.
	mayBeOtherCopy := indexed.Alias != 0 && len(indexed.Placements) > 1

	switch related := observe(id, &told).relationTo(indexed); {
	case related == equalID && !id.hasFields && (!sameReceived || !dated && m.GmailID == 0):
		return unclear // The id may have been given out again, and nothing else agrees.
	case related == changedID && !mayBeOtherCopy:
		return different
	case related != unrelated && id.hasFields && !sameReceived && indexed.EmailMessageID == "" && indexed.BodyHash != 0:
		return bodyDecides
	case related != unrelated:
		return same
	case id.hasFields, id.serverID != 0 && !mayBeOtherCopy && (indexed.GmailMessageID != "" || indexed.HeaderHash != 0):
		return different
	}
	return unclear
}
