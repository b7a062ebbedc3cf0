package filelist

import (
	"cmp"
	"slices"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filetype"
)

// highestNumber is the last that fits in a file's id.
const highestNumber = 4000

// Merge adds to a known message what another reading of it has found. Its files keep their
// numbers, and none is lost. The caller must give the files their ids afterwards.
func Merge(known, found *event.Message) {
	known.Files = mergeFiles(known, found)
	known.Inspected = Union(known.Inspected, found.Inspected)
	known.Encrypted = known.Encrypted || found.Encrypted
	known.Recipient = cmp.Or(known.Recipient, found.Recipient)
	known.OriginalFrom = cmp.Or(known.OriginalFrom, found.OriginalFrom)
}

// Adopt gives a message all that Merge may have changed in another copy of it.
func Adopt(m, merged *event.Message) {
	m.Files, m.Inspected, m.Encrypted = merged.Files, merged.Inspected, merged.Encrypted
	m.Recipient, m.OriginalFrom = merged.Recipient, merged.OriginalFrom
}

func mergeFiles(known, found *event.Message) []event.File {
	older := slices.Clone(known.Files)
	indexOf := make(map[location]int, len(older))
	lastNumber := 0
	for i := range older {
		older[i].Number = cmp.Or(older[i].Number, i+1)
		lastNumber = max(lastNumber, older[i].Number)
		indexOf[locationOf(&older[i])] = i
	}
	// Both lists are in the message's order, so the files that only the older one has keep their places.
	var merged []event.File
	next := 0
	for _, f := range found.Files {
		i, isKnown := indexOf[locationOf(&f)]
		switch {
		case isKnown && i >= next:
			merged = append(merged, older[next:i]...)
			merged = append(merged, mergeFile(older[i], f, found.Inspected.Unpack >= known.Inspected.Unpack))
			next = i + 1
		case !isKnown && lastNumber < highestNumber:
			for ; next < len(older) && older[next].Unpacked && older[next].Part != f.Part; next++ {
				merged = append(merged, older[next])
			}
			lastNumber++
			f.Number = lastNumber
			merged = append(merged, f)
		}
	}
	return append(merged, older[next:]...)
}

// mergeFile combines two descriptions of a file. unpackedAsFar is false if the newer reading
// had a lower limit on unpacking, and so knows less of why a container stayed closed.
func mergeFile(older, newer event.File, unpackedAsFar bool) event.File {
	if older.Name == "" {
		older.Name, older.NameGenerated = newer.Name, newer.NameGenerated
	}
	if newer.SHA256 != "" {
		older.SHA256, older.Size = newer.SHA256, newer.Size
	}
	older.DetectedType = cmp.Or(older.DetectedType, newer.DetectedType)
	if !filetype.ContainerOf(&older).NeedsUnpack() {
		older.Unopened = cmp.Or(newer.Unopened, older.Unopened)
	} else if unpackedAsFar {
		older.Unopened = newer.Unopened
	}
	return older
}
