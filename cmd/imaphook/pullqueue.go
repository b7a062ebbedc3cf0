package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/pull"
)

// itemQueue is a pull webhook, in the store or behind a daemon's API. A refusal is an *apierr.Error.
// The answers return the receipts that came too late to have an effect.
type itemQueue interface {
	pull(context.Context, pull.Request) (itemPage, error)
	ack(ctx context.Context, receipts []string) (stale []string, err error)
	nack(ctx context.Context, receipts []string, reason string) (stale []string, err error)
	release(ctx context.Context, receipts []string) (stale []string, err error)
	extend(ctx context.Context, receipts []string, lease time.Duration) (stale []string, err error)
}

// itemPage is what one pull gives.
type itemPage struct {
	items []item
	// leased is when the leases began, by this machine's clock.
	leased time.Time
	// preparing says that more items are due, but are not ready yet.
	paused, preparing bool
}

// item is a leased delivery.
type item struct {
	id, receipt string
	body        []byte
}

func receiptsOf(items []item) []string { return each(items, func(i item) string { return i.receipt }) }

// storeQueue is a pull webhook in the store.
type storeQueue struct {
	service *pull.Service
	webhook string
}

func (q storeQueue) pull(ctx context.Context, r pull.Request) (itemPage, error) {
	page, err := q.service.Pull(ctx, q.webhook, r)
	if err != nil {
		return itemPage{}, err
	}
	defer page.Close()
	found := itemPage{leased: time.Now(), paused: page.Paused, preparing: page.Preparing}
	for i := range page.Items {
		// The body is read whole, so that a failure of the store cannot leave half a line in the output.
		pulled := &page.Items[i]
		body := bytes.NewBuffer(make([]byte, 0, pulled.Size()))
		if err := pulled.WriteBody(body); err != nil {
			lasting, cancel := context.WithTimeout(context.WithoutCancel(ctx), background.StoreTimeout)
			_, releaseErr := q.release(lasting, page.Receipts())
			cancel()
			return itemPage{}, errors.Join(fmt.Errorf("read the item %s: %w", pulled.ID, err), releaseErr)
		}
		found.items = append(found.items, item{pulled.ID, pulled.Receipt, body.Bytes()})
	}
	return found, nil
}

func (q storeQueue) ack(ctx context.Context, receipts []string) ([]string, error) {
	return q.service.Ack(ctx, q.webhook, receipts)
}

func (q storeQueue) nack(ctx context.Context, receipts []string, reason string) ([]string, error) {
	return q.service.Nack(ctx, q.webhook, receipts, pull.Failure{Reason: reason})
}

func (q storeQueue) release(ctx context.Context, receipts []string) ([]string, error) {
	return q.service.Release(ctx, q.webhook, receipts)
}

func (q storeQueue) extend(ctx context.Context, receipts []string, lease time.Duration) ([]string, error) {
	_, stale, err := q.service.Extend(ctx, q.webhook, receipts, lease)
	return stale, err
}
