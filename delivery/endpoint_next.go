package delivery

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
)

// sharingRecheck is how often a busy webhook for all accounts asks whether there are several.
const sharingRecheck = time.Second

// next returns the job whose turn it is, which then has a place. It returns nil if none is due or
// may start. In that case the clock wakes the dispatcher when one becomes due.
func (ep *endpoint) next(ctx context.Context, now time.Time) (*job, error) {
	for {
		if err := ep.refresh(ctx, now); err != nil {
			return nil, err
		}
		a := ep.outbox.turns.first(ep.mayStart)
		if a == nil && ep.displace(now) {
			continue
		}
		if a == nil {
			return nil, nil
		}
		index, _ := a.next(ep.places.mayRetry())
		if j, err := ep.take(ctx, a, index, reading{}, now); j != nil || err != nil {
			return j, err
		}
	}
}

// nextProbe is next for a receiver that is down. It reads no further ahead than one job, and does
// not wait for a batch to fill.
func (ep *endpoint) nextProbe(ctx context.Context, now time.Time) (*job, error) {
	defer ep.outbox.dropBuffers()
	for {
		if err := ep.refresh(ctx, now); err != nil {
			return nil, err
		}
		a := ep.outbox.turns.firstToProbe(func(a *account) bool { return ep.places.allows(&a.share) })
		if a == nil && ep.displace(now) {
			continue
		}
		if a == nil {
			return nil, nil
		}
		// An account's newest and oldest deliveries take turns, so that a run of events on which
		// the receiver hangs cannot prolong the outage.
		index, _ := a.nextProbe()
		newest := (ep.outage.hasNew || a.probes%2 == 1) && index == db.LaneUntried && !ep.makesBatches()
		if j, err := ep.take(ctx, a, index, reading{probe: true, newest: newest}, now); j != nil || err != nil {
			a.probes++
			return j, err
		}
	}
}

// hasUnprobed reports whether an account waits whose mail has not met the outage, and there is room to try it soon.
func (ep *endpoint) hasUnprobed() bool {
	unprobed := ep.outbox.turns.first(func(a *account) bool { return !a.share.failing && a.share.jobs == 0 })
	return unprobed != nil && ep.places.hasRoomFor(unproven)
}

func (ep *endpoint) makesBatches() bool { return ep.batcher != nil && ep.batcher.limits.MaxSize > 0 }

// refresh finds the accounts that have new work, and whether the places are shared.
func (ep *endpoint) refresh(ctx context.Context, now time.Time) (err error) {
	if err := ep.outbox.search(ctx, ep.clock, now); err != nil {
		return err
	}
	if !ep.forAllAccounts || ep.places.taken() == 0 || ep.outbox.turns.countWaiting() == 0 {
		return nil // Sharing would make no difference.
	}
	if !now.Before(ep.recheckSharingAt) {
		if ep.severalAccounts, err = ep.outbox.store.Lazy().HasSeveralAccounts(ctx); err != nil {
			return err
		}
		ep.recheckSharingAt = now.Add(sharingRecheck)
	}
	// An account that is no longer in use may still be owed deliveries.
	ep.places.shared = ep.severalAccounts || len(ep.outbox.turns.accounts) > 1
	return nil
}

func (ep *endpoint) mayStart(a *account) bool {
	_, hasWork := a.next(ep.places.mayRetry())
	return hasWork && ep.places.allows(&a.share)
}

// displace takes the places of stuck jobs, if an account that is not failing waits for one. It reports whether it took any.
func (ep *endpoint) displace(now time.Time) bool {
	turns := &ep.outbox.turns
	if len(turns.accounts) < 2 {
		return false
	}
	waiting := turns.first(func(a *account) bool { return !a.share.failing })
	if waiting == nil || !ep.clock.reached(ep.places.nextDisplacement, now) {
		return false
	}
	stuck := ep.places.displace(waiting, now)
	ep.clock.wakeBy(ep.places.nextDisplacement, now)
	for _, j := range stuck {
		turns.update(j.account, now)
	}
	return len(stuck) > 0
}

// take makes a job from one of an account's buffers, and gives it a place. If it returns
// nil, the buffer has less work than before.
func (ep *endpoint) take(ctx context.Context, a *account, index db.Lane, how reading, now time.Time) (j *job, err error) {
	o, buf, wanted := &ep.outbox, &a.buffers[index], 1
	how.least = 1
	if ep.batcher != nil {
		how.least = ep.batcher.least()
		wanted = max(1, ep.batcher.limits.MaxSize)
	}
	if len(buf.ready) < wanted && buf.more {
		o.limitMemory()
	}
	if len(buf.ready) == 0 {
		if err := o.read(ctx, a, index, how, now); err != nil || len(buf.ready) == 0 {
			return nil, err
		}
	}
	if ep.batcher == nil {
		j = &job{members: o.take(a, index, 1, now)}
	} else if j, err = ep.batcher.next(ctx, a, index, how.probe, now); j == nil {
		return nil, err
	}
	j.account = a
	j.isRetry = index == db.LaneRetried
	ep.places.take(j, now)
	o.turns.give(a, now)
	return j, nil
}
