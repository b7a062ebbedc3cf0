package fetch

import (
	"bytes"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/internal/ingest"
)

// Identifying are the items that Compare needs.
var Identifying = client.Items{Describe: true, NoStructure: true}

// Observe returns a fetched message as the package ingest takes it. The two share their memory.
func Observe(m *client.Message) *ingest.Observation {
	return &ingest.Observation{
		UID:            m.UID,
		Flags:          m.Flags,
		Labels:         m.Labels,
		Received:       m.Received,
		Size:           m.Size,
		Header:         m.Header,
		OriginalHeader: withoutAddedFields(m.Header),
		Truncated:      m.Truncated,
		GmailID:        m.GmailID,
		GmailThread:    m.GmailThread,
		EmailID:        m.EmailID,
	}
}

// Compare finds whether a fetched message is an indexed one.
func Compare(account db.Account, indexed *db.Outline, m *client.Message) ingest.Sameness {
	return ingest.Compare(account, indexed, Observe(m))
}

// withoutAddedFields returns a header without the fields that mail stores add to it.
func withoutAddedFields(header []byte) []byte {
	var (
		kept    []byte // It stays nil until a field is left out.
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

// IsBlank reports whether the server sent nothing but white space.
func IsBlank(data []byte) bool { return len(bytes.TrimSpace(data)) == 0 }

// HeaderOf returns the start of a message, up to and including its first empty line.
func HeaderOf(source []byte) []byte {
	end := 0
	for line := range bytes.Lines(source) {
		end += len(line)
		if len(bytes.TrimRight(line, "\r\n")) == 0 {
			break
		}
	}
	return source[:end]
}
