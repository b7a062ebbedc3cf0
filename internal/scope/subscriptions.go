package scope

import (
	"context"

	"github.com/imaphook/imaphook/internal/subscriptions"
)

// Subscriptions gives agents the events of the accounts that they may read. A read-only token may use
// all of it, since a subscription changes no mail and sends nothing that the token could not read.
type Subscriptions struct {
	rules
	service *subscriptions.Service
}

// hold ties a selection to the credentials of the request.
func (s Subscriptions) hold(ctx context.Context, selection *subscriptions.Selection) (err error) {
	if _, err := s.narrow(ctx, selection.Arguments.Account); err != nil {
		return err
	}
	selection.Token = of(ctx).TokenID
	selection.Within, err = s.own(ctx)
	return err
}

// Open reads only a token's own account.
func (s Subscriptions) Open(ctx context.Context, selection subscriptions.Selection, start subscriptions.Start) (*subscriptions.Reader, bool, error) {
	if err := s.hold(ctx, &selection); err != nil {
		return nil, false, err
	}
	return s.service.Open(ctx, selection, start)
}

// Subscribe makes or refreshes a subscription of the request's own credentials.
func (s Subscriptions) Subscribe(ctx context.Context, request subscriptions.Request) (subscriptions.Grant, error) {
	if err := s.hold(ctx, &request.Selection); err != nil {
		return subscriptions.Grant{}, err
	}
	return s.service.Subscribe(ctx, request)
}

// Unsubscribe finds only the subscriptions of the request's own credentials.
func (s Subscriptions) Unsubscribe(ctx context.Context, key subscriptions.Webhook) (found bool, err error) {
	if err := s.hold(ctx, &key.Selection); err != nil {
		return false, err
	}
	return s.service.Unsubscribe(ctx, key)
}
