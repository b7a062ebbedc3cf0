package fetch

import (
	"context"
	"errors"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/mailread/spool"
	"github.com/imaphook/imaphook/internal/room"
)

// ErrNoRoomToUnpack is the Fault of a message with a container for whose temporary file there is no room.
var ErrNoRoomToUnpack = errors.New("the disk of imaphook's TMPDIR is too full to unpack the message")

// storeRoom claims room in the store for a batch's messages, before their bodies are fetched.
type storeRoom struct {
	ctx   context.Context
	claim *room.Claim
	needs *settings.Needs
}

// claimFor claims room for a message's content, and with room.Copy for that many bytes of its source
// too. What the message has claimed already counts. It reports whether there is room.
func (s storeRoom) claimFor(m *message, kind room.Kind, source int64) (bool, error) {
	m.RoomNeeded = source + m.contentSize(s.needs)
	if m.RoomNeeded <= m.claimed {
		return true, nil
	}
	err := s.claim.Add(s.ctx, kind, m.RoomNeeded-m.claimed)
	if errors.Is(err, room.ErrFull) {
		return false, nil
	}
	if err == nil {
		m.claimed = m.RoomNeeded
	}
	return err == nil, err
}

// claimForContent has a message wait if there is no room for its content.
func (s storeRoom) claimForContent(m *message) error {
	granted, err := s.claimFor(m, room.Content, 0)
	if !granted {
		m.Awaits = db.RoomForContent
	}
	return err
}

// claimForCopy claims the size that the server states, or the size that an earlier attempt has found.
func (s storeRoom) claimForCopy(m *message) (bool, error) {
	size := m.Size
	if m.history.Awaits == db.RoomForCopy {
		size = max(size, m.history.Size-m.contentSize(s.needs))
	}
	return s.claimFor(m, room.Copy, size)
}

// contentSize estimates what is stored of a message's text and header fields until it is delivered.
func (m *message) contentSize(needs *settings.Needs) (size int64) {
	if !m.Entered {
		return 0
	}
	for _, field := range m.Details.Headers {
		size += int64(len(field.Name) + len(field.Value))
	}
	if !m.wanted.Files {
		return size // A webhook that wanted its text would want its files listed too.
	}
	text := min(m.textSize, mailread.MaxBody)
	if needs.Bodies {
		size += text
	}
	if needs.Content {
		size += 2 * text // The reply repeats the text.
	}
	return size
}

// unpackedSize estimates the temporary file that a message needs, from a container in base64.
func (m *message) unpackedSize() int64 { return m.Size / 4 * 3 }

// mayWaitToUnpack reports whether waiting could give a message the room that its containers lacked.
func (m *message) mayWaitToUnpack() bool {
	_, ever := spool.Room()
	return !m.Attempt.Last && m.unpackedSize() < ever
}

// stillLacksRoomToUnpack spares a download that would end as the last one did.
func (m *message) stillLacksRoomToUnpack() bool {
	if m.history.Awaits != db.RoomToUnpack || m.Attempt.Last {
		return false
	}
	now, _ := spool.Room()
	return now < m.unpackedSize()
}
