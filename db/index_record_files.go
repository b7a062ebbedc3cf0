package db

import (
	"slices"

	"github.com/imaphook/imaphook/event"
)

// file has the fields of the first release, and cannot grow.
func (r *record) file(f *event.File) {
	r.text(&f.Name, &f.Type, &f.Part, &f.Encoding, &f.Disposition, &f.ContentID)
	r.number(&f.Size)
	r.booleans(&f.Embedded)
}

// inspection has what later releases know of a message's files. Most files have none of it,
// and then take no room.
func (r *record) inspection(m *event.Message) {
	hasAdditions := slices.ContainsFunc(m.Files, func(f event.File) bool {
		return f.Number != 0 || f.NameGenerated || f.Unpacked || f.DetectedType != "" || f.SHA256 != "" || f.Unopened != ""
	})
	done := &m.Inspected
	r.booleans(&hasAdditions, &m.Encrypted, &done.Files, &done.Types, &done.Hashes)
	r.number(&done.Unpack)
	for i := 0; i < len(m.Files) && hasAdditions; i++ {
		f := &m.Files[i]
		number := int64(f.Number)
		r.number(&number)
		if r.reading {
			f.Number = int(number)
		}
		r.booleans(&f.NameGenerated, &f.Unpacked)
		r.text(&f.DetectedType, &f.SHA256, &f.Unopened)
	}
}
