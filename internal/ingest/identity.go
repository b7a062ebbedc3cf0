package ingest

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"

	"github.com/imaphook/imaphook/db"
)

// identity holds the fingerprints that tell one message from another. Those that do not
// apply are zero. None is made from the Message-ID alone, which senders reuse.
type identity struct {
	// serverID is made from Gmail's id or the EMAILID.
	serverID int64
	// header is made from the header without the fields that mail stores add.
	header int64
	// sized is made from the whole header and the size, as in format 5 of the store.
	sized int64
	// place is made from the folder and the UID, for a message of which nothing else is known.
	place int64
	// hasFields is false if the header is missing or empty.
	hasFields bool
	// addedBytes is the size of the header fields that the mail store has added.
	addedBytes int64
}

func identify(account db.Account, f *db.Folder, seen *Observation) identity {
	id := identity{hasFields: len(bytes.TrimSpace(seen.Header)) > 0}
	switch {
	case seen.GmailID != 0:
		id.serverID = account.GmailMessage(seen.GmailID)
	case seen.EmailID != "":
		id.serverID = account.Hash([]byte("emailid"), []byte(seen.EmailID))
	}
	switch {
	case len(seen.Header) > 0:
		id.addedBytes = int64(len(seen.Header) - len(seen.OriginalHeader))
		id.header = account.Hash([]byte("fields"), bytes.TrimSpace(seen.OriginalHeader))
	case id.serverID == 0:
		id.place = account.Hash([]byte("place"), fmt.Appendf(nil, "%d %d %s", f.UIDValidity, seen.UID, f.Name))
	}
	return id
}

func sizedFingerprint(account db.Account, header []byte, size int64) int64 {
	return account.Hash([]byte("header"), strconv.AppendInt(nil, size, 10), header)
}

// fingerprint returns the one under which an unknown message is indexed.
func (id identity) fingerprint() int64 { return cmp.Or(id.serverID, id.header, id.place) }

// fingerprints returns all under which the message may have been indexed. Some are zero.
func (id identity) fingerprints() [4]int64 {
	return [...]int64{id.serverID, id.header, id.sized, id.place}
}

// headerHash returns the value of db.Evidence.HeaderHash.
func (id identity) headerHash() int64 {
	if id.serverID == 0 || !id.hasFields {
		return 0
	}
	return id.header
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

// HasServerIDOf reports whether the server has given an observed message the id of an indexed one.
func HasServerIDOf(account db.Account, indexed *db.Outline, seen *Observation) bool {
	return identify(account, new(db.Folder), seen).hasIDOf(indexed)
}

// IsBlank reports whether a message was indexed without its header, so that nothing can
// be compared with it.
func IsBlank(m *db.Outline) bool { return m.Truncated && m.EmailMessageID == "" && m.Subject == "" }
