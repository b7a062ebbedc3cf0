package outlookfile

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf16"
)

// These are the sizes and marks of a compound file of version 3 ([MS-CFB]).
const (
	sectorSize     = 512
	miniSectorSize = 64
	// A stream that is shorter than miniCutoff goes into the mini stream.
	miniCutoff     = 4096
	linksPerSector = sectorSize / 4
	// headerFATs is how many sectors of the allocation table (FAT) the header can list.
	headerFATs = 109

	difatMark  = 0xfffffffc
	fatMark    = 0xfffffffd
	endOfChain = 0xfffffffe
	// unused marks a free sector, and a missing sibling or child.
	unused = 0xffffffff
)

// entry is a storage or a stream.
type entry struct {
	name      string
	isStorage bool
	children  []*entry
	data      []byte
}

// record is an entry as the directory stores it.
type record struct {
	Name               [32]uint16
	NameSize           uint16
	Kind, Color        uint8
	Left, Right, Child uint32
	_                  [36]byte
	Start              uint32
	Size               uint64
}

type header struct {
	Signature                                                 uint64
	_                                                         [16]byte
	MinorVersion, MajorVersion, ByteOrder, Shift, MiniShift   uint16
	_                                                         [10]byte
	FATCount, Directory, _, MiniCutoff, MiniFAT, MiniFATCount uint32
	DIFAT, DIFATCount                                         uint32
	FATs                                                      [headerFATs]uint32
}

// sectors is a run of sectors, with the table that links them into chains.
type sectors struct {
	size  int
	data  []byte
	links []uint32
}

// add appends data as a new chain, and returns the number of its first sector.
func (s *sectors) add(data []byte) uint32 {
	if len(data) == 0 {
		return endOfChain
	}
	first := uint32(len(s.links))
	s.data = append(s.data, data...)
	s.data = append(s.data, make([]byte, -len(data)&(s.size-1))...)
	for len(s.links) < len(s.data)/s.size {
		s.links = append(s.links, uint32(len(s.links)+1))
	}
	s.links[len(s.links)-1] = endOfChain
	return first
}

type writer struct {
	regular, mini sectors
	directory     []record
}

func compoundFile(root *entry) []byte {
	const rootKind = 5
	w := writer{regular: sectors{size: sectorSize}, mini: sectors{size: miniSectorSize}}
	w.addSiblings([]*entry{root})
	w.directory[0].Kind = rootKind
	w.directory[0].Start = w.regular.add(w.mini.data)
	w.directory[0].Size = uint64(len(w.mini.data))
	h := header{Signature: 0xe11ab1a1e011cfd0, MinorVersion: 0x3e, MajorVersion: 3, ByteOrder: 0xfffe, Shift: 9, MiniShift: 6, MiniCutoff: miniCutoff}
	miniFAT := padded(w.mini.links, linksPerSector)
	h.MiniFAT = w.regular.add(encode(miniFAT))
	h.MiniFATCount = uint32(len(miniFAT) / linksPerSector)
	h.Directory = w.regular.add(encode(w.directory))
	tables := allocationTables(&h, w.regular.links)
	return slices.Concat(encode(h), w.regular.data, encode(tables))
}

// addSiblings adds entries as a binary search tree, and returns the number of its root.
func (w *writer) addSiblings(entries []*entry) uint32 {
	const storageKind, streamKind, black = 1, 2, 1
	if len(entries) == 0 {
		return unused
	}
	slices.SortFunc(entries, func(a, b *entry) int {
		return cmp.Or(len(a.name)-len(b.name), strings.Compare(strings.ToUpper(a.name), strings.ToUpper(b.name)))
	})
	middle := len(entries) / 2
	e := entries[middle]
	r := record{NameSize: uint16(2*len(e.name) + 2), Kind: streamKind, Color: black, Size: uint64(len(e.data))}
	copy(r.Name[:], utf16.Encode([]rune(e.name)))
	switch {
	case e.isStorage:
		r.Kind = storageKind
	case len(e.data) < miniCutoff:
		r.Start = w.mini.add(e.data)
	default:
		r.Start = w.regular.add(e.data)
	}
	number := len(w.directory)
	w.directory = append(w.directory, record{})
	r.Left = w.addSiblings(entries[:middle])
	r.Right = w.addSiblings(entries[middle+1:])
	r.Child = w.addSiblings(e.children)
	w.directory[number] = r
	return uint32(number)
}

// allocationTables returns the sectors that end the file, and notes them in the header.
// They are the FAT, and the DIFAT that lists the FAT's sectors if the header cannot.
func allocationTables(h *header, links []uint32) []uint32 {
	const fatsPerSector = linksPerSector - 1
	var fats []uint32
	difats := 0
	for len(fats)*linksPerSector < len(links)+difats {
		fats = append(fats, uint32(len(links)))
		links = append(links, fatMark)
		difats = (max(len(fats)-headerFATs, 0) + fatsPerSector - 1) / fatsPerSector
	}
	h.FATCount = uint32(len(fats))
	h.DIFATCount = uint32(difats)
	h.DIFAT = endOfChain
	copy(h.FATs[:], padded(fats, headerFATs))
	if difats == 0 {
		return padded(links, linksPerSector)
	}
	h.DIFAT = uint32(len(links))
	var difat []uint32
	for listed := range slices.Chunk(fats[headerFATs:], fatsPerSector) {
		links = append(links, difatMark)
		difat = append(difat, padded(listed, fatsPerSector)...)
		difat = append(difat, uint32(len(links)))
	}
	difat[len(difat)-1] = endOfChain
	return append(padded(links, linksPerSector), difat...)
}

// padded fills numbers up to a multiple of size.
func padded(numbers []uint32, size int) []uint32 {
	return slices.Concat(numbers, slices.Repeat([]uint32{unused}, (size-len(numbers)%size)%size))
}
