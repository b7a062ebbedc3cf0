package client

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapclient"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// maxFound is the most UIDs that a search may return. A few bytes of ESEARCH can name 4 billion UIDs.
const maxFound = 1 << 23

var errTooManyFound = &Refusal{Command: "SEARCH", Text: fmt.Sprintf("it listed more than %d messages", maxFound)}

// span is the range of UIDs from lo to hi, inclusive.
type span struct{ lo, hi uint32 }

// searchUIDs returns the UIDs from lo to hi that SEARCH finds, ascending. Where the server
// limits the messages of one command (RFC 9738), it searches the rest in smaller ranges.
func searchUIDs(r *runner, caps *capabilities, lo, hi uint32) ([]uint32, error) {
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
		if uids, partial, err = searchOnce(r, caps, uids, s); err != nil {
			return nil, err
		}
		found := uids[before:]
		switch {
		case !partial && (caps.MessageLimit == 0 || len(found) != caps.MessageLimit):
			// The result is complete.
		case len(found) > 0:
			// The server may have stopped at its limit, even if it did not say so. It may have
			// started from either end, so the ranges on both sides of the result are searched.
			todo = append(todo, span{s.lo, found[0] - 1})
			if last := found[len(found)-1]; last < s.hi {
				todo = append(todo, span{last + 1, s.hi})
			}
		case int64(s.hi-s.lo) < int64(max(caps.MessageLimit, 1)):
			return nil, &Refusal{Command: "SEARCH", Code: "MESSAGELIMIT", Text: "even for a range within its limit"}
		default:
			middle := s.lo + (s.hi-s.lo)/2
			todo = append(todo, span{s.lo, middle}, span{middle + 1, s.hi})
		}
	}
	slices.Sort(uids)
	return uids, nil
}

// searchOnce sends one UID SEARCH and appends its result to uids. It reports whether that is partial.
func searchOnce(r *runner, caps *capabilities, uids []uint32, s span) (_ []uint32, partial bool, err error) {
	found := searchResult{within: s}
	criteria := imap.SearchCriteria{UID: []imap.UIDSet{{{Start: imap.UID(s.lo), Stop: imap.UID(s.hi)}}}}
	err = r.run(command{name: "SEARCH", write: func(client *imapclient.Client) waitFunc {
		return errorOnly(client.UIDSearch(&criteria, &imap.SearchOptions{ReturnAll: caps.esearch}).Wait)
	}}, found.collect)
	refusal, refused := errors.AsType[*Refusal](err)
	switch {
	case refused && (refusal.Code == "MESSAGELIMIT" || refusal.Code == "LIMIT" && caps.MessageLimit > 0), err == nil && found.truncated:
		return uids, true, nil
	case err != nil:
		return nil, false, err
	case found.err != nil:
		return nil, false, found.err
	}
	uids, err = found.expand(uids)
	return uids, found.limited, err
}

// FindGmailID returns the UIDs under which the open folder has the message with this X-GM-MSGID.
func (c *Conn) FindGmailID(id uint64) ([]uint32, error) {
	found := searchResult{within: span{1, math.MaxUint32}}
	err := c.runner.run(rawCommand("SEARCH", fmt.Sprint("UID SEARCH X-GM-MSGID ", id)), found.collect)
	if err := cmp.Or(err, found.err); err != nil {
		return nil, err
	}
	return found.expand(nil)
}

// searchResult collects the reply to one SEARCH as ranges, and drops UIDs that were not asked for.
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

// expand appends the collected UIDs to uids, ascending and each once.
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
