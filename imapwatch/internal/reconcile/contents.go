package reconcile

import (
	"math"
	"slices"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

// contents is what the open folder holds, seen from its position.
type contents struct {
	// arrivals are the UIDs past the position, and end is the position after them.
	arrivals []uint32
	end      uint32
	// remaining is how many messages lie below the position. newest is the UID of the last
	// of them, or zero if that was not asked.
	remaining, newest uint32
	// windowed is set if the server may be hiding the folder's oldest mail.
	windowed bool
	// inferred is set if all this follows from the server's counts, and no UID was listed.
	inferred bool
}

// listContents lists the UIDs that are new in the open folder, and only counts the others.
// It asks the server nothing if the status alone proves the answer.
func listContents(conn *client.Conn, f *mailbox.Folder, status client.Status) (contents, error) {
	if f.OnlyGained(status) {
		return inferContents(conn, f, status), nil
	}
	last, err := conn.Last()
	if err != nil {
		return contents{}, err
	}
	c := contents{windowed: conn.Profile().WindowFull(conn.Exists())}
	if len(last.UIDs) > 0 && last.UIDs[0] < f.NextUID {
		c.remaining = last.End()
		c.newest = last.UIDs[0]
	} else if err := c.listArrivals(conn, f); err != nil {
		return contents{}, err
	}
	c.end = c.nextPosition(f, status)
	return c, nil
}

func inferContents(conn *client.Conn, f *mailbox.Folder, status client.Status) contents {
	arrivals := make([]uint32, status.UIDNext-f.NextUID)
	for i := range arrivals {
		arrivals[i] = f.NextUID + uint32(i)
	}
	return contents{
		arrivals:  arrivals,
		end:       status.UIDNext,
		remaining: f.Messages,
		windowed:  conn.Profile().WindowFull(status.Messages),
		inferred:  true,
	}
}

// listArrivals lists UIDs from the folder's end backwards, in growing pages. It stops at the
// first UID below the position, which shows that no arrival was left out.
func (c *contents) listArrivals(conn *client.Conn, f *mailbox.Folder) error {
	var pages [][]uint32
	top := uint32(math.MaxUint32)
	expectedBelow := conn.Exists()
	expectedArrivals := conn.Exists() - min(conn.Exists(), f.Messages)
	size := min(1+int(expectedArrivals), client.LargestPage)
	for {
		page, err := conn.UIDsBelow(top, expectedBelow, size)
		if err != nil {
			return err
		}
		older, _ := slices.BinarySearch(page.UIDs, f.NextUID)
		pages = append(pages, page.UIDs[older:])
		c.remaining = page.Before + uint32(older)
		if older > 0 {
			c.newest = page.UIDs[older-1]
		}
		if older > 0 || page.Before == 0 {
			break
		}
		top = page.UIDs[0]
		expectedBelow = page.Before
		size = min(8*size, client.LargestPage)
	}
	slices.Reverse(pages)
	c.arrivals = slices.Concat(pages...)
	return nil
}

// nextPosition returns a UID past every message. It is lower than the present position only
// if the server's own UIDNEXT is, so that UIDs which are given out again are seen.
func (c *contents) nextPosition(f *mailbox.Folder, status client.Status) uint32 {
	end := status.UIDNext
	if end == 0 || f.UnverifiedBelow != 0 {
		end = f.NextUID
	}
	if status.UIDNext == 0 && f.Status().UIDValidity == f.UIDValidity {
		end = max(end, f.Status().UIDNext)
	}
	if len(c.arrivals) > 0 {
		return max(end, c.arrivals[len(c.arrivals)-1]+1)
	}
	return max(end, c.newest+1)
}
