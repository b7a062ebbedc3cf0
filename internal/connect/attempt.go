package connect

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/guard"
)

// longestValue bounds what is typed into the form.
const longestValue = 1024

// WithPassword connects the mailbox of an offer, and returns the link as it is then.
// The error is a *Refusal, db.ErrLinkSpent, or a fault of the store.
func (c *Connector) WithPassword(ctx context.Context, link Link, offer Offer, password event.Secret) (Link, error) {
	login := config.IMAPSpec{Host: offer.Host, Port: offer.Port, TLS: offer.TLS, Username: offer.Username, Password: string(password)}
	if err := c.checkLogin(offer, login); err != nil {
		return link, err
	}
	guesses := guessesAt(offer.Mailbox)
	if err := c.spend(ctx, link, guesses); err != nil {
		return link, c.note(ctx, link, err)
	}
	used, err := c.save(ctx, link, offer.Email, login, "")
	// Whoever hangs up early may have learnt something all the same, so only these are no guess.
	if refusal, _ := errors.AsType[*Refusal](err); err == nil || refusal != nil && sentNoPassword(refusal) {
		c.refund(ctx, guesses)
	}
	return used, c.note(ctx, link, err)
}

func sentNoPassword(r *Refusal) bool {
	return r.Reason == PrivateHost || r.Fault() == imapwatch.Unreachable || r.Fault() == imapwatch.Insecure
}

// checkLogin refuses what need not be tried, and so costs no attempt.
func (c *Connector) checkLogin(offer Offer, login config.IMAPSpec) error {
	bad := func(field, text string) error {
		return &Refusal{Reason: BadValue, Field: field, Cause: errors.New(text)}
	}
	account, err := c.catalog.Config().Account(config.AccountSpec{ID: "new", IMAP: login})
	if problems, ok := errors.AsType[config.Problems](err); ok {
		return bad(strings.TrimPrefix(problems[0].Key, "imap."), problems[0].Text)
	}
	switch {
	case len(login.Username) > longestValue:
		return bad("username", "is too long")
	case !offer.Password || len(login.Password) > longestValue || !utf8.ValidString(login.Password):
		return bad("password", "cannot be used")
	case account.IMAP.TLS == imapwatch.NoTLS && !offer.Plaintext:
		return bad("tls", "would send the password in the clear")
	}
	return nil
}

// save tries a login, and if that works stores it and uses up the link. warning
// becomes the link's Problem.
func (c *Connector) save(ctx context.Context, link Link, email string, login config.IMAPSpec, warning string) (_ Link, err error) {
	if warning != link.Problem {
		if err := c.store.NoteConnectLink(ctx, link.ID, warning); err != nil {
			return link, err
		}
	}
	id, terms := link.Account, catalog.Terms{Verify: true, Link: link.ID}
	if link.Renew {
		err = c.renew(ctx, link, login, terms)
	} else {
		terms.Webhooks = link.Webhooks
		spec := config.AccountSpec{ID: link.NewID, Email: email, IMAP: login, StartFrom: link.StartFrom}
		link.applyTo(&spec)
		id, err = c.catalog.CreateAccount(ctx, spec, terms)
	}
	if err != nil {
		return link, asRefusal(err)
	}
	c.log.Info("a mailbox is connected", "link", link.ID, "account", id, "renewed", link.Renew)
	if warning != "" {
		c.log.Warn(warning, "account", id)
	}
	link.State, link.Account, link.Email, link.Problem = Used, id, email, warning
	return link, nil
}

// renew changes only the credentials and what the link sets. The account keeps its position, and so
// finds the mail that came while it was shut out.
func (c *Connector) renew(ctx context.Context, link Link, login config.IMAPSpec, terms catalog.Terms) error {
	err := c.catalog.EditAccount(ctx, link.Account, func(spec *config.AccountSpec) error {
		if !spec.IMAP.SameMailbox(&login) {
			return apierr.Conflict("the account %q has just been given another server or user name", link.Account)
		}
		spec.IMAP.Password, spec.IMAP.OAuth2 = login.Password, login.OAuth2
		link.applyTo(spec)
		return nil
	}, terms)
	if err != nil {
		return err
	}
	// If the password is the same, its watcher goes on, and may be waiting out a refusal.
	_ = c.sync(link.Account) // It fails only for an account deleted since.
	return nil
}

// asRefusal picks out the errors of the catalog that the user can do something about.
func asRefusal(err error) error {
	login, failed := errors.AsType[*catalog.LoginError](err)
	// The host has passed checkLogin, so only the guard can have refused it.
	if refused := apierr.From(err); errors.Is(err, guard.ErrPrivate) || refused.Status == http.StatusBadRequest && refused.Field == "imap.host" {
		return &Refusal{Reason: PrivateHost, Cause: err}
	} else if failed {
		return &Refusal{Reason: LoginFailed, Cause: login.Cause}
	}
	return err
}

// note keeps a refusal with its link, for whoever supports the user, and returns err.
func (c *Connector) note(ctx context.Context, link Link, err error) error {
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok || ctx.Err() != nil || refusal.Error() == link.Problem && refusal.Cause == nil {
		return err
	}
	if refusal.Reason == SignInFailed && refusal.Fault() != imapwatch.Declined {
		c.log.Warn("a sign-in has failed; check oauth_apps", "link", link.ID, "error", refusal.Cause)
	} else {
		c.log.Info("a mailbox is not connected", "link", link.ID, "reason", refusal)
	}
	_ = c.store.NoteConnectLink(ctx, link.ID, refusal.Error()) // The log has it too.
	return err
}
