package db

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filelist"
)

// A public id is a hash of 8 bytes, by which the row is found, and a tail of 4:
// the twin's number and the file's place, masked so that it reads like the rest.
const fileBits = 12

// Hash reduces an identity, such as a header or a Message-ID, to a number that
// is particular to the account.
func (a Account) Hash(identity ...[]byte) int64 {
	h := sha256.New()
	h.Write([]byte(a.ID))
	for _, piece := range identity {
		h.Write([]byte{0})
		h.Write(piece)
	}
	var sum [sha256.Size]byte
	return int64(binary.BigEndian.Uint64(h.Sum(sum[:0])))
}

func mask(hash int64) uint32 { return uint32(uint64(hash) * 0x9e3779b97f4a7c15 >> 32) }

func formatID(hash int64, tail uint32) string {
	var id [12]byte
	binary.BigEndian.PutUint64(id[:], uint64(hash))
	binary.BigEndian.PutUint32(id[8:], tail^mask(hash))
	return hex.EncodeToString(id[:])
}

func parseID(text string) (hash int64, tail uint32, ok bool) {
	id, err := hex.DecodeString(text)
	if err != nil || len(id) != 12 {
		return 0, 0, false
	}
	hash = int64(binary.BigEndian.Uint64(id))
	return hash, binary.BigEndian.Uint32(id[8:]) ^ mask(hash), true
}

func threadID(thread int64) string { return formatID(thread, 1<<fileBits-1) }

// Identify sets the ids of the message, its thread and its files from
// Fingerprint, Twin and Thread.
func (m *Message) Identify() {
	tail := uint32(m.Twin) << fileBits
	m.ID, m.ThreadID = formatID(m.Fingerprint, tail), threadID(m.Thread)
	for i := range m.Files {
		m.Files[i].ID = formatID(m.Fingerprint, tail|uint32(cmp.Or(m.Files[i].Number, i+1)))
	}
	filelist.Link(m.Files)
}

// setEventID gives an event its place in the log.
func setEventID(e *event.Event, sequence int64, at time.Time) {
	e.ID, e.Sequence, e.Time = timedID(at.UnixMicro(), sequence), sequence, at
}

// timedID returns the id of an event or an action. It holds the time as well as the number,
// so that a store restored from a backup never gives out an old id again.
func timedID(at, number int64) string {
	var id [16]byte
	binary.BigEndian.PutUint64(id[:], uint64(at))
	binary.BigEndian.PutUint64(id[8:], uint64(number))
	return hex.EncodeToString(id[:])
}

// numberIn returns the number in a timedID, or zero if text is none.
func numberIn(text string) int64 {
	id, err := hex.DecodeString(text)
	if err != nil || len(id) != 16 {
		return 0
	}
	return int64(binary.BigEndian.Uint64(id[8:]))
}
