package reconcile

import (
	"context"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

const (
	// pageSize is how many indexed messages are compared with the server at once.
	pageSize = 1000
	// firstPage is smaller, since recent mail is the likeliest to have changed.
	firstPage = 32
)

// indexPage is the placements that the index has from the UID lo to the UID hi, highest first.
type indexPage struct {
	lo, hi     uint32
	placements []db.Placement
}

// uidRange is the UIDs from lo up to top, without top.
type uidRange struct{ lo, top uint32 }

// walkIndex visits a range of a folder's index from the highest UID down, until visit has
// seen enough. The first page has the given size.
func walkIndex(ctx context.Context, store *db.Store, f *mailbox.Folder, r uidRange, size int, visit func(indexPage) (enough bool, err error)) error {
	floor := max(r.lo, f.IndexedFrom, 1)
	for top := r.top; top > floor; size = pageSize {
		placements, err := store.Placements(ctx, f.ID, top, size)
		if err != nil {
			return err
		}
		page := indexPage{floor, top - 1, slices.DeleteFunc(placements, func(p db.Placement) bool { return p.UID < floor })}
		if len(page.placements) == size {
			page.lo = page.placements[size-1].UID
		}
		if enough, err := visit(page); enough || err != nil {
			return err
		}
		top = page.lo
	}
	return nil
}

// compare returns the page's placements that the server no longer has, and the server's
// UIDs within the page that have no placement. Both ascend, as listed must.
func (page indexPage) compare(listed []uint32) (departed []db.Placement, unknown []uint32) {
	first, _ := slices.BinarySearch(listed, page.lo)
	end, _ := slices.BinarySearch(listed, page.hi+1)
	uids := listed[first:end]
	for _, p := range slices.Backward(page.placements) {
		before, found := slices.BinarySearch(uids, p.UID)
		unknown = append(unknown, uids[:before]...)
		uids = uids[before:]
		if found {
			uids = uids[1:]
		} else {
			departed = append(departed, p)
		}
	}
	return departed, append(unknown, uids...)
}
