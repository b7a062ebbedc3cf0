package client

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/emersion/go-imap/v2"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// maxFound bounds a search, as a few bytes of ESEARCH can name 4 billion UIDs.
const maxFound = 1 << 23

var errTooManyFound = &Refusal{Command: "SEARCH", Text: fmt.Sprintf("it listed more than %d messages", maxFound)}

// span is the UIDs from lo to hi.
type span struct{ lo, hi uint32 }

// searchAll returns the UIDs from lo to hi that SEARCH finds, ascending.
func (c *Conn) searchAll(lo, hi uint32) ([]uint32, error) {
	var uids []uint32
	for todo := []span{{max(lo, 1), hi}}; len(todo) > 0; {
		s := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		if s.lo > s.hi {
			continue
		}
		before := len(uids)
		var partial bool
		var err error
		if uids, partial, err = c.search(uids, s); err != nil {
			return nil, err
		}
		found := uids[before:]
		switch {
		case !partial && (c.caps.MessageLimit == 0 || len(found) != c.caps.MessageLimit):
		case len(found) > 0:
			// The server stopped early, from one end or the other, perhaps silently.
			todo = append(todo, span{s.lo, found[0] - 1})
			if last := found[len(found)-1]; last < s.hi {
				todo = append(todo, span{last + 1, s.hi})
			}
		case int64(s.hi-s.lo) < int64(max(c.caps.MessageLimit, 1)):
			return nil, &Refusal{Command: "SEARCH", Code: "MESSAGELIMIT", Text: "even for a range within its limit"}
		default:
			middle := s.lo + (s.hi-s.lo)/2
			todo = append(todo, span{s.lo, middle}, span{middle + 1, s.hi})
		}
	}
	slices.Sort(uids)
	return uids, nil
}

// search appends the result of one command, which may be partial.
func (c *Conn) search(uids []uint32, s span) (_ []uint32, partial bool, err error) {
	found := searchResult{within: s}
	err = c.run("SEARCH", found.collect, func() error {
		criteria := imap.SearchCriteria{UID: []imap.UIDSet{{{Start: imap.UID(s.lo), Stop: imap.UID(s.hi)}}}}
		_, err := c.imap.UIDSearch(&criteria, &imap.SearchOptions{ReturnAll: c.caps.esearch}).Wait()
		return err
	})
	no, refused := errors.AsType[*Refusal](err)
	switch {
	case refused && (no.Code == "MESSAGELIMIT" || no.Code == "LIMIT" && c.caps.MessageLimit > 0), err == nil && found.truncated:
		return uids, true, nil
	case err != nil:
		return nil, false, err
	case found.err != nil:
		return nil, false, found.err
	}
	uids, err = found.expand(uids)
	return uids, found.limited, err
}

type searchResult struct {
	within             span
	spans              []span
	limited, truncated bool
	err                error
}

func (f *searchResult) collect(r *wire.Response) bool {
	f.limited = f.limited || r.Code == "MESSAGELIMIT"
	if r.Kind != wire.Search && r.Kind != wire.ESearch {
		return false
	}
	if r.Truncated {
		f.truncated = true
		return true
	}
	before := len(f.spans)
	if !wire.ParseSearch(r, f.add) {
		f.err = &Refusal{Command: "SEARCH", Text: "its reply cannot be read"}
	}
	return len(f.spans) > before
}

func (f *searchResult) add(lo, hi uint32) {
	lo, hi = max(lo, f.within.lo), min(hi, f.within.hi)
	switch n := len(f.spans); {
	case lo > hi:
	case n > 0 && f.spans[n-1].lo <= lo && lo-1 <= f.spans[n-1].hi:
		f.spans[n-1].hi = max(hi, f.spans[n-1].hi)
	case n == maxFound:
		f.err = errTooManyFound
	default:
		f.spans = append(f.spans, span{lo, hi})
	}
}

// expand appends the UIDs in order, each once.
func (f *searchResult) expand(uids []uint32) ([]uint32, error) {
	slices.SortFunc(f.spans, func(a, b span) int { return cmp.Compare(a.lo, b.lo) })
	var next int64
	for _, s := range f.spans {
		next = max(next, int64(s.lo))
		count := max(0, int64(s.hi)-next+1)
		if int64(len(uids))+count > maxFound {
			return nil, errTooManyFound
		}
		for uids = slices.Grow(uids, int(count)); next <= int64(s.hi); next++ {
			uids = append(uids, uint32(next))
		}
	}
	return uids, nil
}
