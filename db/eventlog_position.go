package db

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"time"
)

// LogPosition is a place in the event log, from which a reader can go on.
type LogPosition struct {
	// Sequence is the number of the last event that lies behind the position.
	Sequence int64
	// Time is a time by which the events behind the position had happened, and those ahead of it had not.
	Time time.Time
}

// A cursor has the two numbers of a position, and then their checksum.
const (
	positionBytes = 16
	cursorBytes   = positionBytes + crc32.Size
)

// Cursor returns the position as text for a client to keep.
func (p LogPosition) Cursor() string {
	data := binary.BigEndian.AppendUint64(nil, uint64(p.Sequence))
	data = binary.BigEndian.AppendUint64(data, uint64(micros(p.Time)))
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
}

// ParseLogPosition reads what Cursor returned. It reports false for any other text, such as a damaged cursor.
func ParseLogPosition(cursor string) (LogPosition, bool) {
	data, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(data) != cursorBytes {
		return LogPosition{}, false
	}
	p := LogPosition{int64(binary.BigEndian.Uint64(data)), fromMicros(int64(binary.BigEndian.Uint64(data[8:])))}
	return p, p.Cursor() == cursor && p.Sequence >= 0
}
