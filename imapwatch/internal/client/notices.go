package client

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// maxDetails is how many reflagged messages, and how many folder changes, are kept for the caller.
const maxDetails = 1000

// Notice is a set of things that the server reported without being asked.
type Notice uint8

// The notices. The first three are about the open folder.
const (
	Arrived   Notice = 1 << iota // new mail
	Expunged                     // mail has left
	Flagged                      // flags or labels have changed: see Reflagged
	Named                        // the server has named other folders that changed: see Changes
	Elsewhere                    // something may have changed in any folder
	Closed                       // the connection has ended
)

// Change is a STATUS response that NOTIFY sent for a folder that is not open.
type Change struct {
	// Wire is the folder's name as sent, and Name is that name decoded. Compare both: Dovecot 2.3
	// sends raw UTF-8 here, although it lists the folder in modified UTF-7.
	Wire, Name string
	items      []byte
}

// Apply returns status, updated with the numbers that the response gave.
func (c Change) Apply(status Status) Status {
	status.Update(c.items)
	return status
}

// Mute stops all further notices.
func (c *Conn) Mute() { c.notices.muted.Store(true) }

// Changes returns the changes behind the Named notices since the last call, oldest first.
func (c *Conn) Changes() []Change { return c.notices.takeChanges() }

// Reflagged returns the UIDs, ascending, of the messages behind the Flagged notices since the
// last call. If complete is false they could not all be learned, and any message may have changed.
func (c *Conn) Reflagged() (uids []uint32, complete bool, err error) {
	seqs, overflowed := c.notices.takeReflagged()
	if len(seqs) == 0 {
		return nil, true, nil
	}
	if overflowed || len(seqs) > maxRanges || seqs[0] == 0 {
		return nil, false, nil
	}
	uids, err = c.uids.fetchUIDs(seqs)
	if IsRefusal(err) || slices.Contains(uids, 0) || c.notices.expungedSinceTake() {
		return nil, false, c.Err()
	}
	return uids, true, err
}

// notices turns unsolicited responses into calls of Options.Notice, and keeps their details,
// within a bound, until the caller takes them. It sends nothing, and is safe for concurrent use.
type notices struct {
	callback func(Notice)
	enabled  atomic.Bool // from the end of Dial to the start of Close
	muted    atomic.Bool
	// subscribed is set while a NOTIFY subscription is in force.
	subscribed atomic.Bool

	mu         sync.Mutex
	changes    []Change
	reflagged  []uint32 // sequence numbers, adjusted after each EXPUNGE
	overflowed bool     // more messages were reflagged than are kept
	expunged   bool     // an EXPUNGE has come since takeReflagged
}

func (n *notices) enable() { n.enabled.Store(true) }

// disable reports whether notices were enabled until now.
func (n *notices) disable() bool { return n.enabled.Swap(false) }

func (n *notices) raise(notice Notice) {
	if n.callback != nil && n.enabled.Load() && !n.muted.Load() {
		n.callback(notice)
	}
}

// observe handles a response that is not part of a command's reply.
func (n *notices) observe(r *wire.Response) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch r.Kind {
	case wire.Exists:
		n.raise(Arrived)
	case wire.Expunge, wire.Vanished:
		n.expunged = n.expunged || r.Kind == wire.Expunge
		n.renumber(r.Number)
		n.raise(Expunged)
	case wire.Fetch:
		n.overflowed = n.overflowed || len(n.reflagged) == maxDetails
		if !n.overflowed {
			n.reflagged = append(n.reflagged, r.Number)
		}
		n.raise(Flagged)
	case wire.Status:
		if len(n.changes) == maxDetails || len(r.Data) > maxNameSize {
			n.raise(Elsewhere)
			break
		}
		name, items := wire.ParseStatus(r.Data)
		n.changes = append(n.changes, Change{name, wire.DecodeName(name), bytes.Clone(items)})
		n.raise(Named)
	case wire.List:
		n.raise(Elsewhere)
	case wire.IdleResult:
		if r.EndedByServer {
			n.raise(Arrived)
		}
	case wire.Ended:
		n.raise(Closed)
	}
	// With this code the server cancels the subscription (RFC 5465, section 5.8).
	if r.Code == "NOTIFICATIONOVERFLOW" {
		n.subscribed.Store(false)
		if r.Kind == wire.Untagged {
			n.raise(Elsewhere)
		}
	}
}

// renumber adjusts the kept sequence numbers after a message was expunged. The caller holds mu.
func (n *notices) renumber(expunged uint32) {
	n.reflagged = slices.DeleteFunc(n.reflagged, func(seq uint32) bool { return seq == expunged })
	for i, seq := range n.reflagged {
		if seq > expunged {
			n.reflagged[i]--
		}
	}
}

func (n *notices) takeChanges() []Change {
	n.mu.Lock()
	defer n.mu.Unlock()
	changes := n.changes
	n.changes = nil
	return changes
}

// takeReflagged returns the kept sequence numbers, ascending and each once, and forgets them.
func (n *notices) takeReflagged() (seqs []uint32, overflowed bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	seqs, overflowed = n.reflagged, n.overflowed
	n.reflagged, n.overflowed, n.expunged = nil, false, false
	slices.Sort(seqs)
	return slices.Compact(seqs), overflowed
}

// expungedSinceTake reports whether the numbers from takeReflagged may now name other messages.
func (n *notices) expungedSinceTake() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.expunged
}
