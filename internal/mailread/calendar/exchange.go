package calendar

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"strings"
	"time"

	"github.com/emersion/go-ical"
)

// These are the properties of MS-OXCICAL that are read.
const (
	exchangeAllDay   = "X-MICROSOFT-CDO-ALLDAYEVENT"
	outlookAllDay    = "X-MICROSOFT-MSNCALENDAR-ALLDAYEVENT"
	exchangeSequence = "X-MICROSOFT-CDO-APPT-SEQUENCE"
)

var exchangeProperties = []string{exchangeAllDay, outlookAllDay, exchangeSequence}

func isMarkedAllDay(props ical.Props) bool {
	return strings.EqualFold(textOf(props, exchangeAllDay), "TRUE") || strings.EqualFold(textOf(props, outlookAllDay), "TRUE")
}

// Exchange's UID is a binary id in hex (MS-OXCICAL, section 2.1.3.1.1.20.26). It has a fixed
// prefix, the date of one meeting of a series or zeros, other fields, and then its data.
const (
	globalIDPrefix = "040000008200E00074C5B7101A82E008"
	dateOffset     = 16
	dateSize       = 4
	dataOffset     = 40
	// foreignMarker begins the data if that is the UID which another program gave the meeting.
	foreignMarker = "vCal-Uid\x01\x00\x00\x00"
)

// globalID decodes a UID of Exchange's. It returns nil for any other UID.
func globalID(uid string) []byte {
	if !hasPrefixFold(uid, globalIDPrefix) {
		return nil
	}
	id, err := hex.DecodeString(uid)
	if err != nil || len(id) <= dataOffset {
		return nil
	}
	return id
}

// IsFromExchange reports whether a UID was written by Exchange or Outlook.
func IsFromExchange(uid string) bool { return globalID(uid) != nil }

// CanonicalUID returns the one spelling that all of a meeting's UIDs share. Exchange may put
// an occurrence's date into the UID of its series, and may wrap another program's UID in its own.
func CanonicalUID(uid string) string {
	id := globalID(uid)
	if id == nil {
		return uid
	}
	if foreign, wrapped := bytes.CutPrefix(id[dataOffset:], []byte(foreignMarker)); wrapped {
		return string(bytes.TrimRight(foreign, "\x00"))
	}
	clear(id[dateOffset : dateOffset+dateSize])
	return strings.ToUpper(hex.EncodeToString(id))
}

// dayInUID returns the day of the occurrence that a UID of Exchange's names, or the zero time.
func dayInUID(uid string) time.Time {
	id := globalID(uid)
	if id == nil {
		return time.Time{}
	}
	year := int(binary.BigEndian.Uint16(id[dateOffset:]))
	month := time.Month(id[dateOffset+2])
	day := time.Date(year, month, int(id[dateOffset+3]), 0, 0, 0, 0, time.UTC)
	if !isUsable(day) || day.Month() != month {
		return time.Time{}
	}
	return day
}
