package render

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
)

// Webhook holds the settings that decide what a webhook's bodies contain.
type Webhook struct {
	Format *format.Format
	Hook   format.Hook
	Files  FileMode
	// MaxMessageSize is the size of the largest message whose source or files are sent.
	MaxMessageSize int64
	// UnpackLimit is how many bytes of unpacked files a body may list. With zero it lists none.
	UnpackLimit int64
	// LinkLifetime is how long a download link works, from the time of its rendering.
	LinkLifetime time.Duration
	// Batched gives a body the shape of a batch even if it has only one event.
	Batched bool
}

// FileMode says how a body includes a message's files. Its values are those of include_files.
type FileMode string

// The ways to include files.
const (
	NoFiles     FileMode = ""
	InlineFiles FileMode = "inline"
	LinkedFiles FileMode = "link"
)

// Needs lists what must be kept of a message, beyond its event, to render a webhook's bodies.
type Needs struct {
	Bodies, Headers, Content, Authentication bool
	// MaxCopy, unless zero, is the size up to which the raw message is copied into the store.
	MaxCopy int64
	// Inspection is how closely the message's files are examined.
	Inspection event.Inspection
}

// InspectionOf returns the Inspection for one message, or for any if m is nil. The files of one that is too large to
// copy are not hashed, since that would take reading it only for the hashes.
func (n Needs) InspectionOf(m *event.Message) event.Inspection {
	wanted := n.Inspection
	wanted.Hashes = wanted.Hashes && (m == nil || m.Size <= n.MaxCopy)
	return wanted
}

// Needs returns what the webhook's bodies are made from.
func (w Webhook) Needs() Needs {
	f, hook := w.Format, w.Hook
	reads := f.ReadsFor(hook)
	needs := Needs{
		Bodies:         f.ReadsText || f.HasIncludes && hook.IncludeBody,
		Headers:        reads.Headers || f.HasIncludes && hook.IncludeHeader,
		Content:        reads.Content || f.HasIncludes && hook.IncludeContent,
		Authentication: reads.Sender || f.HasIncludes && hook.IncludeContent,
	}
	if reads.WholeMessage() || f.HasIncludes && (w.Files != NoFiles || hook.IncludeSafeHTML) {
		needs.MaxCopy = w.MaxMessageSize
	}
	needs.Inspection = event.Inspection{
		Files:  needs.Bodies || needs.Content || needs.MaxCopy > 0 || w.UnpackLimit > 0,
		Hashes: f.HasIncludes && w.Files != NoFiles,
		Unpack: w.UnpackLimit,
	}
	return needs
}

// StoredContent reports whether the bodies, headers or content that the store keeps beside an event are needed.
func (n Needs) StoredContent() bool { return n.Bodies || n.Headers || n.Content }

// Parts returns which of those are needed.
func (n Needs) Parts() (parts db.Parts) {
	if n.Headers {
		parts |= db.HeadersPart
	}
	if n.Bodies {
		parts |= db.BodiesPart
	}
	if n.Content {
		parts |= db.ContentPart
	}
	return parts
}

// inputs is what one webhook's bodies are made from, worked out once.
type inputs struct {
	// needs is what must be stored when mail arrives, and reads is what the format uses of a message.
	needs Needs
	reads format.Reads
	files FileMode
	// safeHTML is set if bodies link to the message's pictures.
	safeHTML bool
}

// needsCopy reports whether a body uses the store's copy of a message, or links to it. If m is
// nil, it reports whether the body may.
func (in *inputs) needsCopy(m *event.Message) bool {
	switch {
	case in.needs.MaxCopy == 0:
		return false
	case m == nil, in.reads.WholeMessage(), in.files == LinkedFiles:
		return true
	case in.files == InlineFiles:
		return len(m.Files) > 0
	}
	return hasPictures(m)
}

// hasPictures reports whether a message has files that its HTML can refer to.
func hasPictures(m *event.Message) bool {
	return slices.ContainsFunc(m.Files, func(f event.File) bool { return f.ContentID != "" })
}

// CarriesContent reports whether an event about a message comes with the message's content.
// The content is read when a message enters a folder, but not when it changes or leaves, or for a contact.
func CarriesContent(kind event.Type) bool {
	return kind != event.MessageUpdated && kind != event.FolderRemoved && kind != event.MessageDeleted &&
		kind != event.JobSuccessful && kind != event.JobFailed && kind != event.ContactCreated && kind != event.ContactUpdated
}

// EventName returns a format's name for a delivery's event, or "" if the format has no such event.
func EventName(f *format.Format, d *db.Delivery) string {
	if d.AsNew {
		return f.EventName(event.MessageCreated, d.Event)
	}
	return f.EventName(d.Event.Type, d.Event)
}
