package client

import (
	"errors"
	"math"
	"slices"

	"github.com/emersion/go-imap/v2"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// A folder's UIDs are listed by sequence number, because such an answer proves
// itself whole: every number must have a UID, and they must rise. An answer to
// SEARCH can be short or wrong with nothing to show for it.

const (
	// LargestPage is the most UIDs that UIDsBelow returns.
	LargestPage = 999
	// listingTries allows for mail that leaves while its folder is being listed.
	listingTries = 6
)

var errUnlisted = &Refusal{Command: "FETCH", Text: "its list of messages does not match its count of them"}

// Page is messages that follow one another in the open folder.
type Page struct {
	// UIDs ascend.
	UIDs []uint32
	// Before is how many messages come before them.
	Before uint32
}

// End returns how many messages there are up to the end of the page.
func (p Page) End() uint32 { return p.Before + uint32(len(p.UIDs)) }

// Exists returns how many messages the open folder holds.
func (c *Conn) Exists() uint32 { return c.exists.Load() }

// UIDsBelow returns the newest messages whose UIDs are below top: at most n, and
// none only if there are none. about guesses how many are below top in all.
func (c *Conn) UIDsBelow(top, about uint32, n int) (page Page, err error) {
	n = min(n, LargestPage)
	if c.caps.MessageLimit > 1 {
		n = min(n, c.caps.MessageLimit-1)
	}
	err = c.untilSteady(func() error {
		exists := c.exists.Load()
		// One message more than the guess shows that none below top comes later.
		last := min(min(about, exists)+1, exists)
		if page, err = c.page(last, n+1); err != nil || len(page.UIDs) == 0 {
			return err
		}
		if page.UIDs[len(page.UIDs)-1] < top && last < exists || page.UIDs[0] >= top && page.Before > 0 {
			if last, err = c.countBelow(top, exists); err != nil {
				return err
			}
			page, err = c.page(last, n)
		}
		return err
	})
	if err != nil {
		return Page{}, err
	}
	end, _ := slices.BinarySearch(page.UIDs, top)
	spare := max(end-n, 0)
	return Page{page.UIDs[spare:end], page.Before + uint32(spare)}, nil
}

// UIDs returns all UIDs from lo to hi in the open folder, ascending.
func (c *Conn) UIDs(lo, hi uint32) (uids []uint32, err error) {
	top, about := min(hi, math.MaxUint32-1)+1, c.exists.Load()
	for top > lo {
		page, err := c.UIDsBelow(top, about, int(top-lo))
		if err != nil {
			return nil, err
		}
		first, _ := slices.BinarySearch(page.UIDs, lo)
		uids = slices.Concat(page.UIDs[first:], uids)
		if page.Before == 0 {
			break
		}
		top, about = page.UIDs[0], page.Before
	}
	return uids, nil
}

// UIDAt returns the UID of a sequence number, or 0 if there is no such message.
func (c *Conn) UIDAt(seq uint32) (uid uint32, err error) {
	err = c.untilSteady(func() error {
		uid = 0
		if seq == 0 || seq > c.exists.Load() {
			return nil
		}
		page, err := c.page(seq, 1)
		if err == nil {
			uid = page.UIDs[0]
		}
		return err
	})
	return uid, err
}

// Last returns the open folder's last message, and corrects Exists by its sequence
// number. The page is empty if the server does not name one.
func (c *Conn) Last() (Page, error) {
	var last, uid uint32
	expunges := c.expunges.Load()
	collect := func(r *wire.Response) bool {
		if r.Kind != wire.Fetch || r.Number <= last {
			return false
		}
		var f wire.Fetched
		f.Parse(r.Data)
		if f.UID == 0 || f.Has&wire.HasFlags != 0 && r.Number < c.exists.Load() {
			return false // news of another message's flags
		}
		// Whatever the server says after this counts from here.
		last, uid = r.Number, f.UID
		c.miscounts = c.exists.Swap(last) != last || c.miscounts
		return true
	}
	err := c.run("FETCH", collect, func() error {
		return c.imap.Fetch(imap.UIDSet{{}}, &imap.FetchOptions{UID: true}).Close()
	})
	if err != nil || last == 0 || expunges != c.expunges.Load() {
		return Page{}, c.Err()
	}
	return Page{[]uint32{uid}, last - 1}, nil
}

// untilSteady repeats list until no message leaves while it runs, and once if it
// fails, as the server may have had the count wrong.
func (c *Conn) untilSteady(list func() error) error {
	recounted := false
	for range listingTries {
		expunges := c.expunges.Load()
		err := list()
		switch {
		case err != nil && !isRefusal(err):
			return err
		case c.expunges.Load() != expunges:
		case err == nil || recounted:
			return err
		default:
			if _, err := c.Last(); err != nil {
				return err
			}
			recounted = true
		}
	}
	return errUnlisted
}

// countBelow returns how many of the first so many messages have UIDs below top.
func (c *Conn) countBelow(top, messages uint32) (uint32, error) {
	lo, hi := uint32(0), messages
	for lo < hi {
		middle := hi - (hi-lo)/2
		page, err := c.page(middle, 1)
		switch {
		case err != nil:
			return 0, err
		case page.UIDs[0] < top:
			lo = middle
		default:
			hi = middle - 1
		}
	}
	return lo, nil
}

// page returns up to n messages that end at the sequence number last.
func (c *Conn) page(last uint32, n int) (Page, error) {
	seqs := make([]uint32, min(uint32(n), last))
	before := last - uint32(len(seqs))
	if last == 0 {
		return Page{}, nil
	}
	for i := range seqs {
		seqs[i] = before + 1 + uint32(i)
	}
	uids, err := c.uidsOf(seqs)
	if err != nil && !isRefusal(err) {
		return Page{}, err
	}
	if slices.Contains(uids, 0) {
		if uids, err = c.fillIn(seqs, uids); err != nil {
			return Page{}, err
		}
	}
	for i := range uids[1:] {
		if uids[i] >= uids[i+1] {
			return Page{}, errUnlisted
		}
	}
	return Page{uids, before}, nil
}

// fillIn asks SEARCH for the UIDs that are 0 in a page, and believes it if it
// agrees with the others and with the count of messages.
func (c *Conn) fillIn(seqs, uids []uint32) ([]uint32, error) {
	found, err := c.searchAll(uids[0], math.MaxUint32)
	if err != nil {
		return nil, err
	}
	// A server that answers now may only have been busy.
	if again, err := c.uidsOf(seqs); !slices.Contains(again, 0) || err != nil && !isRefusal(err) {
		return again, c.Err()
	}
	before := seqs[0] - 1
	if uids[0] == 0 {
		found = found[min(int(before), len(found)):]
	}
	if len(found) < len(uids) || before+uint32(len(found)) != c.exists.Load() {
		return nil, errUnlisted
	}
	for i, uid := range uids {
		if uid != 0 && uid != found[i] {
			return nil, errUnlisted
		}
	}
	return found[:len(uids)], nil
}

// uidsOf returns the UID of each of seqs, which ascend, and 0 where none came.
func (c *Conn) uidsOf(seqs []uint32) ([]uint32, error) {
	uids := make([]uint32, len(seqs))
	collect := func(r *wire.Response) bool {
		i, asked := slices.BinarySearch(seqs, r.Number)
		if r.Kind != wire.Fetch || !asked || uids[i] != 0 {
			return false
		}
		var f wire.Fetched
		f.Parse(r.Data)
		uids[i] = f.UID
		return f.UID != 0
	}
	err := c.run("FETCH", collect, func() error {
		return c.imap.Fetch(imap.SeqSetNum(seqs...), &imap.FetchOptions{UID: true}).Close()
	})
	if no, ok := errors.AsType[*Refusal](err); ok && no.Code == "EXPUNGEISSUED" {
		err = nil
	}
	return uids, err
}
