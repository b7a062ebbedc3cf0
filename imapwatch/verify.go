package imapwatch

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/oauth"
)

// longestTrialSurvey bounds the listing of folders in Verify, since someone waits for that.
const longestTrialSurvey = 10 * time.Second

// Verify tries the login of an account whose settings are not saved yet, and fails unless
// INBOX opens. With OAuth2 it returns the refresh token to save, since trying one may
// replace it.
//
// If the account exists, give it opts.Store and opts.Row. For a new account, give it
// opts.Commit instead: that gets the starting point which this login has fixed, to be
// stored with the account by db.Store.DefineStarted.
func Verify(ctx context.Context, account Account, opts Options) (refreshToken event.Secret, err error) {
	return New(account, opts).tryLogin(ctx, opts.Commit)
}

// tryLogin is Verify, with a watcher that is used for nothing else. keep may be nil.
func (w *Watcher) tryLogin(ctx context.Context, keep func(context.Context, *db.Change) error) (refreshToken event.Secret, err error) {
	w.opts.Commit = func(context.Context, *db.Change) error { return nil }
	c := &connection{Watcher: w, ctx: ctx}
	var trial *oauth.Source
	if grant := w.account.IMAP.OAuth2; grant != nil && !grant.CompanyWide() {
		if trial, err = oauth.NewTrial(ctx, oauthConfig(w.account, w.opts)); err != nil {
			return "", err
		}
		c.tokens = trial
	}
	if c.conn, err = c.dial(ctx, c.wakeup.notice); err != nil {
		return "", err
	}
	defer c.conn.Close()
	// Exchange accepts a login, and says only at the next command that it has no mailbox.
	if _, err := c.conn.Examine(inbox.Wire); isRefusal(err) {
		return "", fmt.Errorf("the login works, but INBOX will not open: %w; check that the mailbox exists and has IMAP turned on", err)
	} else if err != nil {
		return "", err
	}
	if keep != nil && w.opts.Store == nil {
		if err := keep(ctx, c.findStartingPoint()); err != nil {
			return "", err
		}
	}
	if trial == nil {
		return "", nil
	}
	return trial.RefreshToken(), nil
}

// findStartingPoint returns the present position of every folder. If the server is too
// slow or fails, received times decide what is new in the folders that are left out.
func (c *connection) findStartingPoint() *db.Change {
	c.box.started = time.Now()
	defer time.AfterFunc(longestTrialSurvey, c.conn.Abort).Stop()
	if c.updateFolders([]client.Folder{inbox}, nil, false, stale) == nil {
		_ = c.listFolders(stale) // The mailbox stays unlisted if this fails.
	}
	if !c.box.listed.IsZero() {
		c.box.listed = c.box.started // Whatever was found is older mail, whatever its received time.
	}
	change := &db.Change{Mailbox: c.box.row()}
	for _, f := range c.box.folders {
		change.Folders = append(change.Folders, f.stored)
	}
	return change
}

// Fault is the kind of a failed login or sign-in, for telling it to someone who
// cannot act on the error's own advice.
type Fault int

// The faults.
const (
	OtherFault Fault = iota
	// Unreachable is a server that was not found, or that took no connection.
	Unreachable
	// Silent is one that did not answer in time.
	Silent
	// Insecure is one with which no trusted TLS connection could be made.
	Insecure
	// Busy is one that has too many connections, or is throttling.
	Busy
	// Refused is a user name, password or token that was not accepted.
	Refused
	// Declined is a sign-in that did not allow access to the mail.
	Declined
)

// FaultOf classifies an error of Verify or of SignIn.Finish.
func FaultOf(err error) Fault {
	dialling, ok := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, oauth.ErrDeclined):
		return Declined
	case errors.Is(err, client.ErrCredentials):
		return Refused
	case client.Wait(err) > 0:
		return Busy
	case ok && dialling.Op == "dial":
		return Unreachable
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded):
		return Silent
	case client.Insecure(err):
		return Insecure
	}
	return OtherFault
}
