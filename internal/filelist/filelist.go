// Package filelist works on the list of a message's files: which of them a webhook sees, whether
// reading the message could tell more, and how a later reading is added to what is known.
// It does no I/O.
//
// The index keeps one list for each message, with all that any webhook has needed. A file's
// id never changes when that list grows.
package filelist

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filetype"
)

// TooLarge is the reason of a container whose files exceed the limit on bytes.
const TooLarge = "its files are larger than four times max_message_size"

// Union returns the inspection that does all that either of two does.
func Union(a, b event.Inspection) event.Inspection {
	return event.Inspection{
		Files:  a.Files || b.Files,
		Types:  a.Types || b.Types,
		Hashes: a.Hashes || b.Hashes,
		Unpack: max(a.Unpack, b.Unpack),
	}
}

// Lacks reports whether reading a message's text or source could tell more of what is wanted.
func Lacks(m *event.Message, wanted event.Inspection) bool {
	return wanted.Files && !m.Inspected.Files || NeedsSource(m, wanted)
}

// NeedsSource reports whether the bytes of a listed file must be read for what is wanted.
func NeedsSource(m *event.Message, wanted event.Inspection) bool {
	if wanted == (event.Inspection{}) {
		return false
	}
	done := m.Inspected
	for i := range m.Files {
		f := &m.Files[i]
		container := filetype.ContainerOf(f)
		switch {
		case wanted.Hashes && !done.Hashes,
			(wanted.Types || wanted.Unpack > 0) && !done.Types && filetype.SaysNothing(f),
			wanted.Files && !done.Files && container == filetype.SMIME && !m.Encrypted,
			wanted.Hashes && wanted.Unpack > 0 && f.Unpacked && f.SHA256 == "",
			wanted.Unpack > done.Unpack && container.NeedsUnpack():
			return true
		}
	}
	return false
}

// Visible returns the files that a webhook sees, given how many bytes it lets be unpacked.
// The result is files itself if nothing needs changing.
func Visible(files []event.File, unpackLimit int64) []event.File {
	if !slices.ContainsFunc(files, func(f event.File) bool { return f.Unpacked || f.Unopened != "" }) {
		return files
	}
	visible := make([]event.File, 0, len(files))
	shown := map[location]int{}
	left := unpackLimit
	for i := 0; i < len(files); i++ {
		f := files[i]
		if f.Unpacked && (unpackLimit == 0 || f.Size > left) {
			if container, ok := nearest(shown, &f); ok && unpackLimit > 0 {
				visible[container].Unopened = TooLarge
			}
			i += countInside(files[i:])
			continue
		}
		if f.Unpacked {
			left -= f.Size
		}
		if unpackLimit == 0 && filetype.ContainerOf(&f).NeedsUnpack() {
			f.Unopened = ""
		}
		shown[locationOf(&f)] = len(visible)
		visible = append(visible, f)
	}
	return visible
}

// countInside returns how many of the files after the first lie inside it.
func countInside(files []event.File) int {
	container := locationOf(&files[0])
	for n, f := range files[1:] {
		if at := locationOf(&f); at.part != container.part || !strings.HasPrefix(at.steps, container.steps+" ") {
			return n
		}
	}
	return len(files) - 1
}

// Link sets each file's Inside, once the files have their ids.
func Link(files []event.File) {
	if !slices.ContainsFunc(files, func(f event.File) bool { return locationOf(&f).steps != "" }) {
		return
	}
	listed := make(map[location]int, len(files))
	for i := range files {
		if container, ok := nearest(listed, &files[i]); ok {
			files[i].Inside = files[container].ID
		}
		listed[locationOf(&files[i])] = i
	}
}

// location tells a file from the others of its message. steps is its Encoding from the first
// space on, and is empty for a part of the message itself.
type location struct{ part, steps string }

func locationOf(f *event.File) location {
	if space := strings.IndexByte(f.Encoding, ' '); space >= 0 {
		return location{f.Part, f.Encoding[space:]}
	}
	return location{part: f.Part}
}

// nearest finds the innermost of the listed files that holds f.
func nearest(listed map[location]int, f *event.File) (index int, found bool) {
	for at := locationOf(f); at.steps != "" && !found; {
		at.steps = at.steps[:strings.LastIndexByte(at.steps, ' ')]
		index, found = listed[at]
	}
	return index, found
}
