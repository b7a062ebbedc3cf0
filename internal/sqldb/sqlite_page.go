package sqldb

import (
	"encoding/binary"
	"slices"
)

// treePage is a page of a table or an index, other than page 1. The layout is in
// sqlite.org/fileformat2.html, section 1.6.
type treePage struct {
	data []byte
	// children is empty for a leaf.
	children []int64
	// unused are the parts of data that hold no cell: the gap before the cells, and the free
	// blocks among them. Fragments are left out, as they have three bytes at most.
	unused [][]byte
}

const errMalformedPage = Damage("a page of the file is malformed")

// parseTreePage checks every offset, since a mistake here would be written back to the file.
func parseTreePage(data []byte) (treePage, error) {
	const interiorIndex, interiorTable, leafIndex, leafTable = 2, 5, 10, 13
	page := treePage{data: data}
	offsetAt := func(at int) int { return int(binary.BigEndian.Uint16(data[at:])) }
	if len(data) < 512 || !slices.Contains([]byte{interiorIndex, interiorTable, leafIndex, leafTable}, data[0]) {
		return page, errMalformedPage
	}
	interior := data[0] == interiorIndex || data[0] == interiorTable
	pointers := 8
	if interior {
		pointers = 12
	}
	gap, cells := pointers+2*offsetAt(3), offsetAt(5)
	if cells == 0 {
		cells = 1 << 16
	}
	if gap > cells || cells > len(data) {
		return page, errMalformedPage
	}
	for at := pointers; at < gap; at += 2 {
		cell := offsetAt(at)
		if cell < cells || cell+4 > len(data) {
			return page, errMalformedPage
		}
		if interior {
			page.children = append(page.children, int64(binary.BigEndian.Uint32(data[cell:])))
		}
	}
	if interior {
		page.children = append(page.children, int64(binary.BigEndian.Uint32(data[8:])))
	}
	page.unused = append(page.unused, data[gap:cells])
	// A free block begins with the offset of the next, and its own size.
	for block, end := offsetAt(1), cells; block != 0; block = offsetAt(block) {
		if block < end || block+4 > len(data) {
			return page, errMalformedPage
		}
		end = block + offsetAt(block+2)
		if end < block+4 || end > len(data) {
			return page, errMalformedPage
		}
		page.unused = append(page.unused, data[block+4:end])
	}
	return page, nil
}

// clearUnused overwrites the unused parts with zeros, and reports whether that changed any.
func (p treePage) clearUnused() (changed bool) {
	for _, part := range p.unused {
		if slices.ContainsFunc(part, func(b byte) bool { return b != 0 }) {
			clear(part)
			changed = true
		}
	}
	return changed
}
