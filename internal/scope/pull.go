package scope

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/pull"
)

// Pull serves the consumers of the webhooks of a token's account. All of it counts as a change.
type Pull struct {
	rules
	service *pull.Service
	query   Query
}

// Pull gives a token only its account's items, since others may date from when the webhook was on
// all accounts. A pull that may wait counts for BeginWait.
func (p Pull) Pull(ctx context.Context, id string, r pull.Request) (*delivery.Page, error) {
	if err := p.changeWebhook(ctx, id); err != nil {
		return nil, err
	}
	if r.Wait > 0 {
		end, err := p.query.BeginWait(ctx)
		if err != nil {
			return nil, err
		}
		defer end()
	}
	r.Account = of(ctx).Account
	page, err := p.service.Pull(ctx, id, r)
	if err != nil || r.Wait == 0 || len(page.Items) == 0 {
		return page, err
	}
	if refusal := p.query.stillInForce(ctx); refusal != nil {
		page.Close()
		_, err := p.service.Release(context.WithoutCancel(ctx), id, page.Receipts())
		return nil, errors.Join(refusal, err)
	}
	return page, nil
}

// Ack takes the webhooks of a token's account.
func (p Pull) Ack(ctx context.Context, id string, receipts []string) (stale []string, err error) {
	return unless(p.changeWebhook(ctx, id), func() ([]string, error) { return p.service.Ack(ctx, id, receipts) })
}

// Nack takes the webhooks of a token's account.
func (p Pull) Nack(ctx context.Context, id string, receipts []string, f pull.Failure) (stale []string, err error) {
	return unless(p.changeWebhook(ctx, id), func() ([]string, error) { return p.service.Nack(ctx, id, receipts, f) })
}

// Release takes the webhooks of a token's account.
func (p Pull) Release(ctx context.Context, id string, receipts []string) (stale []string, err error) {
	return unless(p.changeWebhook(ctx, id), func() ([]string, error) { return p.service.Release(ctx, id, receipts) })
}

// Extend takes the webhooks of a token's account.
func (p Pull) Extend(ctx context.Context, id string, receipts []string, lease time.Duration) (ends time.Time, stale []string, err error) {
	if err := p.changeWebhook(ctx, id); err != nil {
		return ends, nil, err
	}
	return p.service.Extend(ctx, id, receipts, lease)
}
