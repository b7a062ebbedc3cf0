package catalog

import (
	"cmp"
	"context"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/config"
)

// CreateAccount adds an account and returns its id, a new one if the spec has none.
func (c *Catalog) CreateAccount(ctx context.Context, spec config.AccountSpec, terms Terms) (id string, err error) {
	spec.ID = cmp.Or(spec.ID, newID())
	def, err := c.checkAccount(ctx, spec)
	if err != nil {
		return "", err
	}
	if old := c.Accounts.ByID(def.ID); old != nil && old.IsDeleted() {
		if err := c.reclaimAccount(ctx, old); err != nil {
			return "", err
		}
	} else if old != nil && terms.Verify {
		return "", taken(db.AccountKind, def.ID) // Before a refresh token is spent on it.
	}
	return def.ID, c.saveAccount(ctx, spec, def, nil, terms)
}

// UpdateAccount replaces the spec of an account that the API made, so a view's
// Spec can be changed and passed back. Secrets that are empty or masked stay as
// they are, unless the host or the token URL changes.
func (c *Catalog) UpdateAccount(ctx context.Context, id string, spec config.AccountSpec, terms Terms) error {
	account, err := c.Accounts.editable(id)
	if err != nil {
		return err
	}
	if spec.ID = cmp.Or(spec.ID, id); spec.ID != id {
		return apierr.Invalid("id", "cannot be changed; leave it out")
	}
	old, err := definition[config.AccountSpec](ctx, c, db.AccountKind, id)
	if err == nil {
		err = keepCredentials(&spec.IMAP, old.IMAP)
	}
	if err != nil {
		return err
	}
	def, err := c.checkAccount(ctx, spec)
	if err != nil {
		return err
	}
	return c.saveAccount(ctx, spec, def, account, terms)
}

func (c *Catalog) checkAccount(ctx context.Context, spec config.AccountSpec) (config.Account, error) {
	def, err := c.Config().Account(spec)
	if err != nil {
		return def, invalidSpec(err)
	}
	grant := cmp.Or(def.IMAP.OAuth2, &imapwatch.OAuth2{})
	return def, cmp.Or(
		c.checkHost(ctx, "imap.proxy", hostOf(string(def.IMAP.Proxy))),
		c.checkHost(ctx, "imap.host", def.IMAP.Host),
		c.checkHost(ctx, "imap.oauth2.token_url", hostOf(grant.TokenURL)),
		c.checkHost(ctx, "imap.oauth2.device_url", hostOf(grant.DeviceURL)))
}

// DeleteAccount removes an account that the API made, with the webhooks made
// for it. They still deliver what they owe, account.stopped included; then
// PurgeDeleted erases the account.
func (c *Catalog) DeleteAccount(ctx context.Context, id string) error {
	return c.edit(ctx, func(ctx context.Context) error {
		if _, err := c.Accounts.editable(id); err != nil {
			return err
		}
		return apierr.OrNotFound(c.store.Delete(ctx, id, idsOf(c.madeFor(id))), "account", id)
	})
}
