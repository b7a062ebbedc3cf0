package db

import (
	"cmp"
	"context"
	"iter"
	"math"
	"slices"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Position is a message's place in a list: a time in Unix seconds, then its Key.
type Position struct{ At, Key int64 }

func (p Position) compare(other Position) int {
	return cmp.Or(cmp.Compare(p.At, other.At), cmp.Compare(p.Key, other.Key))
}

// Messages yields messages until the caller stops or an error ends it. It reads a
// few at a time and a large one alone, and holds no connection in between, so its
// cost and its memory follow what the caller takes, and not the size of the index.
type Messages = iter.Seq2[*Message, error]

func isLive(m *Message) bool { return m.Deleted.IsZero() }

// Received yields the messages of an account, or of all for 0, latest received
// first, deleted ones too. It starts after a Position, unless that is zero.
func (s *Store) Received(ctx context.Context, account int64, after Position) Messages {
	w := newWalk(account, true, listTerm(account, listByReceived))
	if after != (Position{}) {
		w.high = after
	}
	return w.messages(s.read(ctx), func(*Message) bool { return true })
}

// Revisions yields, latest indexed first, the messages of an account that may
// hold a revision of a file. The caller must test each.
func (s *Store) Revisions(ctx context.Context, account int64, fileName string) Messages {
	named, unnamed := valueTerm(account, revisions, event.RevisionKey(fileName)), valueTerm(account, revisions, anyValue)
	return newWalk(account, true, named, unnamed).messages(s.read(ctx), isLive)
}

// Indexed yields what Messages returns, to the end.
func (s *Store) Indexed(ctx context.Context, account Account, before int64) Messages {
	return func(yield func(*Message, error) bool) {
		first, last := account.messageKeys()
		if before > 0 {
			last = min(last, before-1)
		}
		for limit := firstStep; ; limit = min(2*limit, maxStep) {
			keys, err := s.read(ctx).Query(`SELECT id FROM messages WHERE id BETWEEN ? AND ? AND deleted = 0 ORDER BY id DESC LIMIT ?`,
				first, last, limit).Numbers()
			if !yieldMessages(s.read(ctx), keys, cmp.Or(err, ctx.Err()), isLive, yield) || len(keys) < limit {
				return
			}
			last = keys[limit-1] - 1
		}
	}
}

// A list is read in steps that double from firstStep to maxStep.
const (
	firstStep = 32
	maxStep   = 256
)

// walk goes through several lists as one, between two positions that it leaves out.
type walk struct {
	// lists are terms, or the IDs of folders.
	lists sqldb.List
	// unposted belong to the lists, and may have no posting there.
	unposted       []Position
	folders        bool
	sketch         int64
	low, high      Position
	backwards      bool
	minKey, maxKey int64
}

// newWalk returns a walk through the whole of an account's lists. Account 0 is any.
func newWalk(account int64, backwards bool, terms ...int64) walk {
	w := walk{lists: terms, low: Position{math.MinInt64, 0}, high: Position{math.MaxInt64, 0}, backwards: backwards, maxKey: math.MaxInt64}
	if account != 0 {
		w.minKey, w.maxKey = Account{Number: account}.messageKeys()
	}
	return w
}

// next returns the next positions, fewer than limit only at the end, and moves past them.
func (w *walk) next(r sqldb.Runner, limit int) ([]Position, error) {
	// Given "= 0", PostgreSQL would expect few rows, and sort the whole list.
	query := `SELECT at, message FROM postings WHERE term = ? AND (at, message) > (?, ?) AND (at, message) < (?, ?)
		AND sign(~sketch & ?) <> 1`
	if w.folders {
		query = `SELECT DISTINCT dated, message FROM placements WHERE folder = ? AND uid <> -1
			AND (dated, message) > (?, ?) AND (dated, message) < (?, ?)`
	}
	order := ` ORDER BY 1, 2 LIMIT ?`
	if w.backwards {
		order = ` ORDER BY 1 DESC, 2 DESC LIMIT ?`
	}
	lists, err := w.nearestLists(r, limit)
	if err != nil {
		return nil, err
	}
	var p Position
	found := slices.Clone(w.unposted)
	for _, one := range lists {
		args := []any{one, w.low.At, w.low.Key, w.high.At, w.high.Key}
		if !w.folders {
			args = append(args, w.sketch)
		}
		err := r.Query(query+order, append(args, limit)...).Each(func() error { found = append(found, p); return nil }, &p.At, &p.Key)
		if err != nil {
			return nil, err
		}
	}
	found = w.arrange(found)
	switch found = found[:min(limit, len(found))]; {
	case len(found) == 0:
	case w.backwards:
		w.high = found[len(found)-1]
	default:
		w.low = found[len(found)-1]
	}
	return found, nil
}

// fewLists is how many lists a step reads without first finding out which of them it needs.
const fewLists = 8

// nearestLists returns the lists that the next limit positions can come from. One statement finds
// the nearest posting of each, so a search of many accounts does not read a step from every one.
func (w *walk) nearestLists(r sqldb.Runner, limit int) (sqldb.List, error) {
	if len(w.lists) <= fewLists || w.folders || !w.backwards {
		return w.lists, nil
	}
	var (
		heads []Position // The Key of each is the list's term.
		head  Position
	)
	err := r.Query(`SELECT coalesce((SELECT at FROM postings WHERE term = value AND (at, message) > (?, ?) AND (at, message) < (?, ?)
			AND sign(~sketch & ?) <> 1 ORDER BY at DESC LIMIT 1), ?), value FROM EACH(?...)`,
		w.low.At, w.low.Key, w.high.At, w.high.Key, w.sketch, int64(math.MinInt64), w.lists,
	).Each(func() error {
		if head.At != math.MinInt64 {
			heads = append(heads, head)
		}
		return nil
	}, &head.At, &head.Key)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(heads, func(a, b Position) int { return b.compare(a) })
	w.lists = keysOf(heads) // A list that has ended is not asked again.
	needed := min(limit, len(heads))
	for needed < len(heads) && heads[needed].At == heads[needed-1].At {
		needed++
	}
	return w.lists[:needed], nil
}

// arrange returns the positions that lie ahead of the walk, in its order and each once.
func (w *walk) arrange(found []Position) []Position {
	found = slices.DeleteFunc(found, func(p Position) bool { return p.compare(w.low) <= 0 || p.compare(w.high) >= 0 })
	slices.SortFunc(found, Position.compare)
	if w.backwards {
		slices.Reverse(found)
	}
	return slices.Compact(found)
}

func keysOf(positions []Position) sqldb.List {
	keys := make(sqldb.List, len(positions))
	for i, p := range positions {
		keys[i] = p.Key
	}
	return keys
}

func (w walk) messages(r sqldb.Runner, keep func(*Message) bool) Messages {
	wanted := func(m *Message) bool { return m.Key >= w.minKey && m.Key <= w.maxKey && keep(m) }
	return func(yield func(*Message, error) bool) {
		for rest, limit := w, firstStep; ; limit = min(2*limit, maxStep) {
			found, err := rest.next(r, limit)
			if !yieldMessages(r, keysOf(found), err, wanted, yield) || len(found) < limit {
				return
			}
		}
	}
}

// yieldMessages yields an error, or else the messages that have some keys, and
// reports whether to go on.
func yieldMessages(r sqldb.Runner, keys sqldb.List, err error, keep func(*Message) bool, yield func(*Message, error) bool) bool {
	if err != nil {
		yield(nil, err)
		return false
	}
	for m, err := range eachMessage(r, keys) {
		if (err != nil || keep(m)) && !yield(m, err) || err != nil {
			return false
		}
	}
	return true
}

// maxInline is the size of the largest record that is read together with others.
const maxInline = 4 << 10

// eachMessage yields the messages that have these keys, in their order.
func eachMessage(r sqldb.Runner, keys sqldb.List) Messages {
	return func(yield func(*Message, error) bool) {
		for some := range slices.Chunk(keys, maxStep) {
			small, err := readMessages(r, selectMessages+`WHERE id IN (?...) AND octet_length(summary) <= ?`, some, maxInline)
			byKey := make(map[int64]*Message, len(small))
			for _, m := range small {
				byKey[m.Key] = m
			}
			for _, key := range some {
				found := []*Message{byKey[key]}
				if found[0] == nil && err == nil {
					found, err = readMessages(r, selectMessages+`WHERE id = ?`, key)
				}
				if err != nil {
					yield(nil, err)
					return
				}
				if len(found) > 0 && !yield(found[0], nil) {
					return
				}
			}
		}
	}
}
