package db

import (
	"context"
	"iter"
	"math"
	"slices"
	"time"
)

// LazyOutbox reads deliveries as the Store's methods of the same names do, but in
// bounded memory: an event that is large, or past the first half MiB of a page,
// is left Deferred.
type LazyOutbox struct{ store *Store }

// Lazy returns the store's LazyOutbox.
func (s *Store) Lazy() LazyOutbox { return LazyOutbox{s} }

// Load returns deliveries with their events whole, leaving out any whose event
// has been removed. It does not change its argument, which thus stays small.
func (s *Store) Load(ctx context.Context, deliveries []Delivery) ([]Delivery, error) {
	if !slices.ContainsFunc(deliveries, func(d Delivery) bool { return d.Deferred }) {
		return deliveries, nil
	}
	return withEvents(s.read(ctx), slices.Clone(deliveries), math.MaxInt32)
}

// Due returns the first deliveries of a lane that are due. If they are fewer
// than the limit, it also says when the next one will be, or zero for never.
// It sorts the whole lane; [LazyOutbox.DueOf] does not.
func (s *Store) Due(ctx context.Context, q DueQuery) (due []Delivery, next time.Time, err error) {
	if due, next, err = s.Lazy().Due(ctx, q); err == nil {
		due, err = s.Load(ctx, due)
	}
	return due, next, err
}

// Heads is Due for an ordered webhook: of each account it considers only the
// earliest waiting delivery, in any lane but the notices. Except holds the
// Numbers of accounts. The cost does not grow with an account's backlog.
func (s *Store) Heads(ctx context.Context, q DueQuery) (due []Delivery, next time.Time, err error) {
	if due, next, err = s.Lazy().Heads(ctx, q); err == nil {
		due, err = s.Load(ctx, due)
	}
	return due, next, err
}

// Line returns the earliest deliveries that wait for one account of an ordered
// webhook.
func (s *Store) Line(ctx context.Context, webhook, account int64, limit int) ([]Delivery, error) {
	found, err := s.Lazy().Line(ctx, webhook, account, limit)
	if err != nil {
		return nil, err
	}
	return s.Load(ctx, found)
}

// Batch returns the waiting members of a batch, in order.
func (s *Store) Batch(ctx context.Context, batch int64) ([]Delivery, error) {
	found, err := s.Lazy().Batch(ctx, batch)
	if err != nil {
		return nil, err
	}
	return s.Load(ctx, found)
}

// Deliveries returns a page of deliveries, latest first. Their messages have no
// bodies.
func (s *Store) Deliveries(ctx context.Context, q DeliveryQuery) ([]Delivery, error) {
	return collect(s.EachDelivery(ctx, q))
}

// EachDelivery yields what Deliveries returns, and holds one large event at a time.
func (s *Store) EachDelivery(ctx context.Context, q DeliveryQuery) iter.Seq2[Delivery, error] {
	return func(yield func(Delivery, error) bool) {
		page, err := s.Lazy().Deliveries(ctx, q)
		for i := 0; i < len(page) && err == nil; i++ {
			var whole []Delivery
			if whole, err = s.Load(ctx, page[i:i+1]); len(whole) > 0 && !yield(whole[0], nil) {
				return
			}
		}
		if err != nil {
			yield(Delivery{}, err)
		}
	}
}

func collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}
