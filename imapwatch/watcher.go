package imapwatch

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/content"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/oauth"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/background"
)

// forcedLoginGap is the least time between two logins that Sync forces on a server that refuses them.
const forcedLoginGap = time.Minute

var errNoStore = errors.New("a watcher needs Options.Store and Options.Row; get them from db.Open and Store.RegisterAccount")

// Watcher watches one account. Its methods are safe for concurrent use.
type Watcher struct {
	account  *accountParts
	wakeup   *mailbox.Wakeup
	requests *content.Requests
	observe  func(Status)

	mu     sync.Mutex
	status Status

	// Only Run uses the rest.
	history *history
	// began is when Run was called, and lastForcedLogin when Sync last cut short the wait after a refused login.
	began, lastForcedLogin time.Time
}

// New returns a watcher that does nothing until it is run or asked for content.
func New(account Account, opts Options) *Watcher {
	parts := newAccountParts(account.WithDefaults(), opts)
	return &Watcher{
		account:  parts,
		wakeup:   mailbox.NewWakeup(),
		requests: content.NewRequests(parts.connectForContent),
		observe:  opts.Observe,
		history:  newHistory(parts.settings),
	}
}

// SetNeeds tells the watcher what the account's webhooks now ask for.
func (w *Watcher) SetNeeds(needs Needs) {
	if w.account.settings.SetNeeds(settings.Needs(needs)) {
		w.Sync()
	}
}

// Sync asks the watcher to check every folder now. While the server refuses logins, it
// causes at most one login a minute.
func (w *Watcher) Sync() { w.wakeup.Raise(mailbox.Requested) }

// Act tells the watcher that the store has actions for its account. It also checks for them at each poll.
func (w *Watcher) Act() {
	w.wakeup.Raise(mailbox.ActionsPending)
	if w.account.settings.Periodic() && w.Status().Err == nil {
		w.Sync()
	}
}

// Status returns how the watcher is doing.
func (w *Watcher) Status() Status {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.status
}

// Run watches until ctx ends or the store answers db.ErrFenced. It may be called once.
// When it returns, its connections are closed.
func (w *Watcher) Run(ctx context.Context) error {
	if err := w.checkStore(); err != nil {
		return err
	}
	w.began = time.Now()
	for {
		began := time.Now()
		err := w.connect(ctx, func(c *connection, round func() error) error { return w.watch(ctx, c, round) })
		if ctx.Err() != nil {
			return ctx.Err()
		}
		var wait time.Duration
		switch {
		case errors.Is(err, db.ErrFenced):
			return err
		case err == nil:
			// The period is the longest delay allowed, and the next sync will take time too.
			wait = w.account.settings.Needs().Period*9/10 - time.Since(began)
		case w.Status().LastSync.After(began):
			// Servers also end healthy connections: hourly under OAuth2, or when they are idle.
			wait = w.history.retry.After(err)
			w.account.log.Info("connection ended; reconnecting", "reason", err)
		default:
			wait = w.reportFailure(err)
		}
		if err := w.sleep(ctx, wait); err != nil {
			return err
		}
	}
}

func (w *Watcher) checkStore() error {
	if w.account.index.Store == nil || w.account.index.Account.Number == 0 {
		return errNoStore
	}
	return nil
}

// connect logs in, and keeps the connection while use runs. use is given the function that does one round of work.
func (w *Watcher) connect(ctx context.Context, use func(c *connection, round func() error) error) error {
	endLoginTurn, err := w.account.pool.awaitLogin(ctx, w.account.host())
	if err != nil {
		return err
	}
	defer endLoginTurn()
	if err := w.requests.Hold(ctx); err != nil {
		return err
	}
	defer w.requests.Release()
	w.wakeup.Take(mailbox.AnyReason) // The first round does everything anyway.
	c := newConnection(ctx, w.account, w.history, w.wakeup)
	// The work runs on other goroutines, so that this one, which waits all day, keeps a small
	// stack. A panic in the work becomes an error, and costs only this account a reconnection.
	if err := background.OnOwnStack(func() error { return c.open(w.began) }); err != nil {
		return err
	}
	defer c.session.Close()
	return use(c, func() error {
		defer endLoginTurn()
		return background.OnOwnStack(func() error { return w.runRound(c) })
	})
}

// watch works on one connection until that fails. It returns nil if the account needs no
// connection until its next period.
func (w *Watcher) watch(ctx context.Context, c *connection, round func() error) error {
	for {
		err := round()
		switch {
		case index.IsStoreFault(err) && ctx.Err() == nil:
			err = w.awaitStore(ctx, c, err)
		case err != nil:
		case c.reconciler.HasBackgroundWork():
			err = c.serveWaiting(w.requests)
		case w.account.settings.Periodic() && !c.hasUnfinishedWork():
			return nil
		default:
			err = c.wait(w.requests)
		}
		if err != nil {
			return err
		}
	}
}

// runRound does whatever is due, and publishes the resulting status.
func (w *Watcher) runRound(c *connection) error {
	if err := c.work(); err != nil {
		return err
	}
	w.history.retry.Reset()
	before := w.Status()
	now := c.status()
	if now.Err != nil {
		now.LastSync = before.LastSync
	} else if before.Err != nil || before.LastSync.IsZero() {
		logWatching(w.account.log, w.account.host(), now.Folders)
	}
	w.publish(now)
	return nil
}

// awaitStore keeps the connection while the store is failing. The mailbox in memory may be
// ahead of the store, so it is loaded again.
func (w *Watcher) awaitStore(ctx context.Context, c *connection, err error) error {
	for index.IsStoreFault(err) {
		if err := w.sleep(ctx, w.reportFailure(err)); err != nil {
			return err
		}
		err = c.load()
	}
	return err
}

// sleep waits before the next attempt. Sync cuts the wait short.
func (w *Watcher) sleep(ctx context.Context, wait time.Duration) error {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	// A missing OAuth2 grant is noticed without a login, so it needs no protection from Sync.
	refused := w.account.dialer.LoginBlock() != nil && !errors.Is(w.Status().Err, oauth.ErrGrant)
	if refused && !background.Sleep(ctx, min(wait, time.Until(w.lastForcedLogin.Add(forcedLoginGap))), nil) {
		return ctx.Err()
	}
	for w.wakeup.Take(mailbox.Requested) == 0 {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-timer.C:
			return nil
		case <-w.wakeup.Signal():
		}
	}
	if refused {
		w.lastForcedLogin = time.Now()
	}
	return nil
}

// reportFailure publishes that the account cannot be watched, and returns how long to wait.
func (w *Watcher) reportFailure(err error) time.Duration {
	wait := w.history.retry.After(err)
	status := w.Status()
	level := slog.LevelWarn
	if status.Err != nil && status.Err.Error() == err.Error() {
		level = slog.LevelDebug
	}
	w.account.log.Log(context.Background(), level, "cannot watch the account", "error", err, "retry_in", wait.Round(100*time.Millisecond))
	w.publishFailure(err)
	return wait
}

func (w *Watcher) publishFailure(err error) {
	status := w.Status()
	status.Err = err
	status.Invalid = w.history.retry.RefusedTwice() || errors.Is(err, oauth.ErrGrant)
	status.FailingSince = w.history.troubles.FailingSince()
	w.publish(status)
}

func (w *Watcher) publish(status Status) {
	status.Ready = true
	w.mu.Lock()
	w.status = status
	w.mu.Unlock()
	if w.observe != nil {
		w.observe(status)
	}
}
