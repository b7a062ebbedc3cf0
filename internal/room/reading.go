package room

import "math"

// Unlimited stands for a number of bytes that nothing bounds. Sums of it do not overflow.
const Unlimited = math.MaxInt64 / 8

// contentAllowance is how much content an account may hold when there is no room for its copies.
const contentAllowance = 4 << 20

// Kind says what room is wanted for.
type Kind int

const (
	// Copy is a whole message, together with its content.
	Copy Kind = iota
	// Content is the text and the header fields of a message that is not copied.
	Content
)

// Bytes is a number of bytes for each Kind.
type Bytes [2]int64

// Total adds up the kinds.
func (b Bytes) Total() int64 { return b[Copy] + b[Content] }

func (b Bytes) plus(more Bytes) Bytes {
	return Bytes{b[Copy] + more[Copy], b[Content] + more[Content]}
}

// Reading is the state of a store at one time.
type Reading struct {
	// Free is how much more the store may take before copies stop. It can be negative, or Unlimited.
	Free int64
	// Limited is set if the configured limit decides Free, and not the disk.
	Limited bool
	// Spare is how much more the disk can take before content stops too.
	Spare int64
	// Held is what is stored for each account. It may be left out while most of the room is free.
	Held map[int64]Bytes
	// Multiple is how many times over the claims count that this reading does not show yet. It allows
	// for other nodes that grant as much, and for bytes that are in a log as well. Zero means once.
	Multiple int64
}

// standing is one account's place in the room, with the claims that no Reading shows yet.
type standing struct {
	// size is the whole room: what is free, and what all accounts hold.
	size        int64
	free, spare int64
	held        Bytes
}

// largest returns the most that any one account can hold.
func (s standing) largest() int64 { return max(s.size-s.size/5, 0) }

// offer returns the most that the account may add, of either kind.
func (s standing) offer() Bytes {
	held := s.held.Total()
	aboveLastFifth := s.free - s.size/5
	withinLastFifth := min(s.free-2*held, s.largest()-held)
	fair := max(aboveLastFifth, withinLastFifth, 0)
	offer := Bytes{Copy: min(fair, max(s.free, 0)), Content: min(fair, max(s.spare, 0))}
	if s.held[Content] < contentAllowance {
		offer[Content] = max(offer[Content], s.spare-2*s.held[Content])
	}
	return offer
}
