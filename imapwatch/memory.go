package imapwatch

import (
	"bytes"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	// heaviestBatch is how much memory a batch of several messages may take.
	heaviestBatch = 8 << 20
	// freeWeight is what a connection may hold without drawing on the budget, so
	// that an ordinary message never waits for it.
	freeWeight = 48 << 10
	// A byte of a stored message can take this many once it is decoded.
	storedGrowth = 12
)

// allowance is a connection's draw on the process's budget for the batch that it is
// reading. It grows without waiting. If it cannot, the batch is given up, and a
// smaller one is tried; a single message then waits for all that it needs.
type allowance struct {
	budget *budget.Budget
	held   []*budget.Reservation
	// weight is what the batch takes, granted what is held for it.
	weight, granted int64
	single          bool
}

// add reports whether the batch may take so much more. Once it may not, it never may.
func (a *allowance) add(weight int64) bool {
	fitted := a.fits()
	a.weight += weight
	if fitted && !a.fits() && (a.single || a.weight <= heaviestBatch) {
		more := max(a.weight-freeWeight-a.granted, a.granted)
		if held, ok := a.budget.TryAcquire(more); ok {
			a.held, a.granted = append(a.held, held), a.granted+more
		}
	}
	return a.fits()
}

func (a *allowance) fits() bool {
	return a.weight <= freeWeight+a.granted && (a.single || a.weight <= heaviestBatch)
}

func (a *allowance) release() {
	for _, held := range a.held {
		held.Release()
	}
	a.held, a.granted = nil, 0
}

// allow returns an allowance that already has room for weight, having waited for that.
func (c *connection) allow(weight int64, single bool) (*allowance, error) {
	a := &allowance{budget: c.opts.Budget, single: single, granted: max(weight-freeWeight, 0)}
	held, err := a.budget.Acquire(c.ctx, a.granted)
	a.held = append(a.held, held)
	return a, err
}

// weightOf estimates the memory that a message takes from its description to its commit.
func weightOf(m *client.Message) int64 {
	const perMessage, perAddress, perLine = 1024, 100, 48
	addresses := bytes.Count(m.Header, []byte("@")) + bytes.Count(m.Header, []byte(","))
	return int64(perMessage+3*len(m.Header)+perAddress*addresses+perLine*bytes.Count(m.Header, []byte("\n"))) + weightOfParts(m.Structure)
}

func weightOfParts(p *mailread.Part) (weight int64) {
	if p == nil {
		return 0
	}
	for _, params := range [...][]mailread.Param{p.Params, p.DispositionParams} {
		for _, param := range params {
			weight += int64(32 + 3*len(param.Value))
		}
	}
	for i := range p.Children {
		weight += weightOfParts(&p.Children[i])
	}
	return weight + 256
}

// withMessages gives visit the whole messages of some outlines, by key, as many at
// a time as memory allows, and how many outlines that was.
func (c *connection) withMessages(outlines []*db.Outline, visit func(int, map[int64]*db.Message) error) error {
	for len(outlines) > 0 {
		n, weight := 1, storedGrowth*outlines[0].Stored
		for ; n < len(outlines) && weight+storedGrowth*outlines[n].Stored <= heaviestBatch/4; n++ {
			weight += storedGrowth * outlines[n].Stored
		}
		if c.reading != nil {
			weight = 0 // Whoever holds some of the budget must not wait for more.
		}
		a, err := c.allow(weight, true)
		if err != nil {
			return err
		}
		messages, err := c.wholeMessages(outlines[:n])
		if err == nil {
			err = visit(n, messages)
		}
		a.release()
		if err != nil {
			return err
		}
		outlines = outlines[n:]
	}
	return nil
}

func (c *connection) wholeMessages(outlines []*db.Outline) (map[int64]*db.Message, error) {
	if len(outlines) == 0 {
		return nil, nil
	}
	keys := make([]int64, len(outlines))
	for i, o := range outlines {
		keys[i] = o.Key
	}
	found, err := c.opts.Store.MessagesByKey(c.ctx, keys)
	messages := make(map[int64]*db.Message, len(found))
	for _, m := range found {
		messages[m.Key] = m
	}
	return messages, err
}
