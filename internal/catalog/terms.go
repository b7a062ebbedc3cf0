package catalog

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/guard"
)

const (
	// Someone waits for a login that is tried, and so may a proxy, seldom for over a minute.
	verifySilence = 20 * time.Second
	verifyTimeout = 45 * time.Second
)

// Terms are what must succeed for an account to be saved.
type Terms struct {
	// Verify tries the login first, which fixes the starting point of a new account. If that
	// fails, or INBOX will not open, the error is a *LoginError.
	Verify bool
	// Link is the id of a connect link, which is used up in the same transaction.
	// If it cannot be, the error is db.ErrLinkSpent.
	Link string
	// Webhooks are made for the account in that transaction, so that they hear its
	// first events. They have passed CheckWebhook, and sign with api.secret.
	Webhooks []config.WebhookSpec
}

// LoginError is a login that was tried and failed. As an *apierr.Error it is a 400.
type LoginError struct{ Cause error }

func (e *LoginError) Error() string { return e.Cause.Error() }

func (e *LoginError) Unwrap() []error { return []error{apierr.Invalid("imap", "%v", e.Cause), e.Cause} }

// verify tries the login of spec, and puts in it the refresh token that is good afterwards.
// old is the account that it would replace. If that is nil, verify returns the starting point.
func (c *Catalog) verify(ctx context.Context, spec *config.AccountSpec, def config.Account, old *Account) (start *db.Change, err error) {
	var opts imapwatch.Options
	if old != nil {
		opts.Store, opts.Row = c.store, old.Account()
	} else {
		opts.Commit = func(_ context.Context, found *db.Change) error {
			start = found
			return nil
		}
	}
	if !c.Config().AllowPrivateNetworks {
		opts.Control = guard.Control
	}
	def.Timeout = min(def.Timeout, verifySilence)
	ctx, cancel := context.WithTimeout(ctx, verifyTimeout)
	defer cancel()
	refreshToken, err := imapwatch.Verify(ctx, def.Account, opts)
	if _, ours := errors.AsType[*db.Error](err); ours {
		return nil, err
	} else if err != nil {
		return nil, &LoginError{err}
	}
	if refreshToken != "" {
		spec.IMAP.OAuth2 = new(*spec.IMAP.OAuth2)
		spec.IMAP.OAuth2.RefreshToken = string(refreshToken)
	}
	return start, nil
}

// saveAccount stores a new account, or one in the place of old, on some terms.
func (c *Catalog) saveAccount(ctx context.Context, spec config.AccountSpec, def config.Account, old *Account, terms Terms) (err error) {
	var start *db.Change
	if terms.Verify {
		if start, err = c.verify(ctx, &spec, def, old); err != nil {
			return err
		}
	}
	store := func(ctx context.Context, _ db.Kind, id string, definition event.Secret) error {
		return c.store.DefineStarted(ctx, id, definition, start)
	}
	switch {
	case terms.Link != "":
		store = func(ctx context.Context, _ db.Kind, id string, definition event.Secret) error {
			use := db.LinkUse{Link: terms.Link, Account: id, Definition: definition, Renew: old != nil, Start: start, Webhooks: map[string]event.Secret{}}
			for _, hook := range terms.Webhooks {
				hook.ID, hook.Account = newID(), id
				text, err := json.Marshal(webhookDefinition{hook, Vendor{APISecret: true}})
				if err != nil {
					return err
				}
				use.Webhooks[hook.ID] = event.Secret(text)
			}
			return c.store.UseConnectLink(ctx, use)
		}
	case old != nil:
		store = c.store.Redefine
	}
	return c.edit(ctx, func(ctx context.Context) error {
		// The login has left time for others.
		if now := c.Accounts.ByID(def.ID); old != nil && (now == nil || now.Number != old.Number) {
			return apierr.NotFound("account", def.ID)
		}
		return define(ctx, store, db.AccountKind, def.ID, spec)
	})
}

// CheckWebhook says what is wrong with one of Terms.Webhooks.
func (c *Catalog) CheckWebhook(ctx context.Context, spec config.WebhookSpec) error {
	spec.ID = newID()
	def, err := webhookDefinition{spec, Vendor{APISecret: true}}.resolve(c.Config())
	if err != nil {
		return err
	}
	return c.checkHost(ctx, "callback_url", hostOf(def.CallbackURL))
}
