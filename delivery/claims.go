package delivery

import "github.com/imaphook/imaphook/db"

// claims is the set of deliveries that have been read from the store and whose outcome is not
// yet stored. The store still lists them as due, so every query must leave them out.
type claims struct {
	byID map[int64]claim
}

// claim says where the store lists a claimed delivery.
type claim struct {
	// account is a Number.
	account int64
	lane    db.Lane
}

func (c *claims) add(deliveries []db.Delivery) {
	if c.byID == nil {
		c.byID = map[int64]claim{}
	}
	for i := range deliveries {
		d := &deliveries[i]
		c.byID[d.ID] = claim{d.Account, d.Lane}
	}
}

// release returns the Number of the delivery's account.
func (c *claims) release(id int64) (account int64) {
	account = c.byID[id].account
	delete(c.byID, id)
	return account
}

// compact frees the map if it is empty, because a map never shrinks after a burst.
func (c *claims) compact() {
	if len(c.byID) == 0 {
		c.byID = nil
	}
}

func (c *claims) len() int { return len(c.byID) }

func (c *claims) all() []int64 { return c.ids(func(claim) bool { return true }) }

// ids returns the IDs of the claims that a query could meet.
func (c *claims) ids(inQuery func(claim) bool) []int64 {
	ids := make([]int64, 0, len(c.byID))
	for id, claimed := range c.byID {
		if inQuery(claimed) {
			ids = append(ids, id)
		}
	}
	return ids
}
