package delivery

import (
	"maps"
	"slices"
)

// claims is the set of deliveries that have been read from the store and whose outcome is not
// yet stored. The store still lists them as due, so every query must leave them out.
type claims struct {
	// accountOf maps a delivery's ID to its account's Number.
	accountOf map[int64]int64
}

func (c *claims) add(j *job) {
	if c.accountOf == nil {
		c.accountOf = map[int64]int64{}
	}
	for i := range j.members {
		account := j.members[i].Account
		if j.isNotice() {
			account = 0 // A failure notification must not hold up its account's ordered callbacks.
		}
		c.accountOf[j.members[i].ID] = account
	}
}

func (c *claims) release(j *job) {
	for i := range j.members {
		delete(c.accountOf, j.members[i].ID)
	}
}

func (c *claims) releaseIDs(ids []int64) {
	for _, id := range ids {
		delete(c.accountOf, id)
	}
}

// compact frees the map if it is empty, because a map never shrinks after a burst.
func (c *claims) compact() {
	if len(c.accountOf) == 0 {
		c.accountOf = nil
	}
}

func (c *claims) has(id int64) bool {
	_, claimed := c.accountOf[id]
	return claimed
}

func (c *claims) len() int { return len(c.accountOf) }

func (c *claims) ids() []int64 {
	return slices.AppendSeq(make([]int64, 0, len(c.accountOf)), maps.Keys(c.accountOf))
}

// accounts returns the Numbers of the accounts that have a claimed callback.
func (c *claims) accounts() []int64 { return slices.Collect(maps.Values(c.accountOf)) }
