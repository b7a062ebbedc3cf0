// Package imapwatch turns a mailbox into events.
//
// Push and the poll timer only wake a watcher. One routine then compares the
// server with the stored position, and commits what differs together with the
// new position, so start-up, reconnection, polling and push are the same thing
// and a crash at any moment loses and repeats nothing. The mailbox is changed
// only with AllowChanges. A watcher that fails says why in its Status and tries again for ever.
//
// A server's word is checked before anything rests on it. What cannot be checked
// delays that one message or folder, and shows in the Status with its cause.
//
// The files, in the order of a look:
//
//	watcher, connection, schedule   when to look; reconnecting
//	login, verify, probe            logging in; trying an account before it is watched
//	push, idlers, wakeup            IDLE and NOTIFY
//	survey, listing, folders        which folders exist, and which have changed; listfailure, without LIST
//	look, reset, departures, flags  one folder against its position
//	intake, describe, bodies        reading messages; unread, for those that are refused
//	classify, whole, copy, chunks   their kind and sender; reading one whole, and keeping it
//	identity, lookup, recognise     which message it is; bodycheck and bodyhash, where headers are equal
//	newmail                         whether it is new
//	virtualfolders, labels          folders that only show mail; Gmail's labels
//	record, threads, deletions      the events; invitations, for those of meetings
//	backfill                        indexing older mail
//	actions, addflags, move         flagging and moving delivered mail; locate, to find it
//	trouble, status                 what went wrong, and telling of it
//	content, requests               reading mail for others
package imapwatch

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/oauth"
	"github.com/imaphook/imaphook/internal/background"
)

// Watcher watches one account. Its methods are safe for concurrent use.
type Watcher struct {
	account Account
	opts    Options
	tokens  tokenSource
	needs   atomic.Pointer[Needs]
	wakeup  wakeup
	// dialSocket, if set, replaces the network. Only tests set it.
	dialSocket func(ctx context.Context, network, address string) (net.Conn, error)

	// Whoever has the account's main connection holds connected, and serves requests.
	connected chan struct{}
	requests  chan request

	mu     sync.Mutex
	status Status
	logins *loginGate

	// The rest outlives connections and belongs to Run.
	retry     backoff
	batchSize batchSize
	troubles  troubles
	caution   caution
	// notifyFailures counts the latest NOTIFY commands that failed.
	notifyFailures int
	// began is when Run was called, and lastForcedLogin when Sync last overrode the logins' wait.
	began, lastForcedLogin time.Time
}

// New returns a watcher that does nothing until it is run or asked for content.
func New(account Account, opts Options) *Watcher {
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	if opts.Pool == nil {
		opts.Pool = NewPool()
	}
	store, row := opts.Store, opts.Row
	if opts.Commit == nil {
		opts.Commit = func(ctx context.Context, change *db.Change) error { return store.Commit(ctx, row, change) }
	}
	account = account.WithDefaults()
	return newWatcher(account, opts, newTokens(account, opts), new(loginGate))
}

func newWatcher(account Account, opts Options, tokens tokenSource, logins *loginGate) *Watcher {
	w := &Watcher{
		account:   account,
		opts:      opts,
		tokens:    tokens,
		logins:    logins,
		wakeup:    newWakeup(),
		connected: make(chan struct{}, 1),
		requests:  make(chan request),
	}
	w.needs.Store(&Needs{})
	return w
}

// SetNeeds tells the watcher what the account's webhooks now ask for.
func (w *Watcher) SetNeeds(needs Needs) {
	if old := w.needs.Swap(&needs); old.Period != needs.Period || !slices.Equal(old.Folders, needs.Folders) {
		w.Sync()
	}
}

// Sync asks for a look at every folder now. While the server refuses logins, it causes
// at most one a minute.
func (w *Watcher) Sync() { w.wakeup.raise(requested) }

// Status returns how the watcher is doing.
func (w *Watcher) Status() Status {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.status
}

var errNoStore = errors.New("a watcher needs Options.Store and Options.Row; get them from db.Open and Store.RegisterAccount")

// Run watches until ctx ends or the store answers db.ErrFenced. It may be
// called once. When it returns, its connections are closed.
func (w *Watcher) Run(ctx context.Context) error {
	if w.opts.Store == nil || w.opts.Row.Number == 0 {
		return errNoStore
	}
	w.began = time.Now()
	for {
		began := time.Now()
		err := w.watch(ctx)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		var wait time.Duration
		switch {
		case errors.Is(err, db.ErrFenced):
			return err
		case err == nil:
			// The look itself takes time, and the period is a ceiling.
			wait = w.needs.Load().Period*9/10 - time.Since(began)
		case w.Status().LastSync.After(began):
			// Servers end healthy connections: hourly under OAuth2, or when idle.
			wait = w.retry.after(err)
			w.log(slog.LevelInfo, "connection ended; reconnecting", "reason", err)
		default:
			wait = w.fail(err)
		}
		if err := w.rest(ctx, wait); err != nil {
			return err
		}
	}
}

// forcedLoginGap is the least time between two logins that Sync forces on a server that refuses them.
const forcedLoginGap = time.Minute

// rest waits, or less if a look is asked for.
func (w *Watcher) rest(ctx context.Context, wait time.Duration) error {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	refused := w.logins.refusal() != nil && !errors.Is(w.Status().Err, oauth.ErrGrant)
	if refused && !background.Sleep(ctx, min(wait, time.Until(w.lastForcedLogin.Add(forcedLoginGap))), nil) {
		return ctx.Err()
	}
	for w.wakeup.take(requested) == 0 {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-timer.C:
			return nil
		case <-w.wakeup.signal:
		}
	}
	if refused {
		w.lastForcedLogin = time.Now()
	}
	return nil
}

// fail reports that the account cannot be watched, and returns how long to wait.
func (w *Watcher) fail(err error) time.Duration {
	wait := w.retry.after(err)
	status := w.Status()
	level := slog.LevelWarn
	if status.Err != nil && status.Err.Error() == err.Error() {
		level = slog.LevelDebug
	}
	w.log(level, "cannot watch the account", "error", err, "retry_in", wait.Round(100*time.Millisecond))
	status.Err = err
	status.Invalid = w.retry.refusals >= 2 || errors.Is(err, oauth.ErrGrant)
	w.publish(status)
	return wait
}

func (w *Watcher) publish(status Status) {
	status.Ready = true
	w.mu.Lock()
	w.status = status
	w.mu.Unlock()
	if w.opts.Observe != nil {
		w.opts.Observe(status)
	}
}

func (w *Watcher) log(level slog.Level, message string, attributes ...any) {
	w.opts.Log.Log(context.Background(), level, message, append([]any{"account", w.account.ID}, attributes...)...)
}
