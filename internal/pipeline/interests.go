package pipeline

import (
	"context"
	"reflect"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/routing"
)

// interestPeriod is how often the interests are read again, so that those that have ended are dropped.
const interestPeriod = time.Minute

// FollowInterests keeps the watchers up to date with the stored interests, until ctx ends.
func (p *Pipeline) FollowInterests(ctx context.Context) {
	for ctx.Err() == nil {
		p.changing.Lock()
		p.tryLoadInterests(ctx)
		p.changing.Unlock()
		background.Sleep(ctx, interestPeriod, nil)
	}
}

// tryLoadInterests is loadInterests, but logs a failure and leaves it to FollowInterests.
func (p *Pipeline) tryLoadInterests(ctx context.Context) {
	if err := p.loadInterests(ctx); err != nil && ctx.Err() == nil {
		p.log.Warn("cannot read which events agents wait for; trying again later", "error", err)
	}
}

// loadInterests is for a caller that holds changing.
func (p *Pipeline) loadInterests(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()
	stored, err := db.NewInterests(p.store).InForce(ctx, time.Now())
	if err != nil {
		return err
	}
	interests := routing.Interests{}
	for _, interest := range stored {
		if interest.Account == 0 {
			interests[""] = append(interests[""], interest)
		} else if a := p.catalog.Accounts.ByNumber(interest.Account); a != nil {
			interests[a.ID] = append(interests[a.ID], interest)
		}
	}
	changed := map[string]bool{}
	for _, version := range [...]routing.Interests{p.interests, interests} {
		for id := range version {
			if !reflect.DeepEqual(p.interests[id], interests[id]) {
				changed[id] = true
			}
		}
	}
	p.interests = interests
	p.routes.SetInterests(interests)
	p.needsChanged(changed)
	return nil
}
