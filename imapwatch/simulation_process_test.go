package imapwatch_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// process is the watcher's side of a history: what can be restarted and cut off.
type process struct {
	store   *db.Store
	row     db.Account
	account imapwatch.Account
	needs   imapwatch.Needs
	server  *provider.Server
	model   *eventModel
	trace   *tracer
	seed    uint64
	latency time.Duration
	// webhook gets all new mail, if it is set.
	webhook db.Webhook

	watcher *imapwatch.Watcher
	stop    func()

	mu    sync.Mutex
	dials uint64
	// away keeps every connection from being made.
	away bool
	// Each of these counts down to its mishap, if it is positive.
	untilCut, untilSilence, untilFailedCommit, untilLostAnswer int
}

func (p *process) start() {
	p.watcher = imapwatch.New(p.account, imapwatch.Options{Store: p.store, Row: p.row, Commit: p.commit, Log: p.trace.logger()})
	p.watcher.SetDial(p.dial)
	p.watcher.SetNeeds(p.needs)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = p.watcher.Run(ctx)
	}()
	p.stop = func() { cancel(); <-done }
}

// strikes counts a mishap down, and reports whether it happens now.
func (p *process) strikes(until *int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	*until--
	return *until == 0
}

func (p *process) schedule(until *int, n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*until = n
}

func (p *process) setAway(away bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.away = away
}

func (p *process) commit(ctx context.Context, change *db.Change) error {
	if p.strikes(&p.untilFailedCommit) {
		p.trace.printf("the commit fails")
		return errors.New("the commit failed")
	}
	for i, entry := range change.Entries {
		if entry.Type == event.MessageCreated && p.webhook.Number != 0 {
			change.Entries[i].Routes = []db.Route{{Webhook: p.webhook.Number}}
		}
	}
	if err := p.store.Commit(ctx, p.row, change); err != nil {
		return err
	}
	for _, entry := range change.Entries {
		p.model.observe(entry.Event)
	}
	if p.strikes(&p.untilLostAnswer) {
		p.trace.printf("the commit is stored, and its answer lost")
		return errors.New("the answer was lost")
	}
	return nil
}

func (p *process) dial(context.Context, string, string) (net.Conn, error) {
	p.mu.Lock()
	p.dials++
	n, away := p.dials, p.away
	p.mu.Unlock()
	if away {
		return nil, errors.New("the server is away")
	}
	near, far := net.Pipe()
	p.server.Serve(&slowLink{Conn: far, process: p, number: n, random: rand.New(rand.NewPCG(p.seed, n))})
	return near, nil
}

// slowLink is the server's end of a connection, which delays and can lose what it sends.
type slowLink struct {
	net.Conn
	*process
	number uint64
	random *rand.Rand
	silent bool
}

func (l *slowLink) Read(data []byte) (int, error) {
	n, err := l.Conn.Read(data)
	l.trace.printf("C%d %q", l.number, data[:n])
	return n, err
}

func (l *slowLink) Write(data []byte) (int, error) {
	if l.webhook.Number != 0 {
		l.model.noteWatchersChanges()
	}
	time.Sleep(l.latency/2 + time.Duration(l.random.Int64N(int64(l.latency))))
	switch {
	case l.silent || l.strikes(&l.untilSilence):
		l.silent = true
		l.trace.printf("S%d is silent", l.number)
		return len(data), nil
	case l.strikes(&l.untilCut):
		l.trace.printf("S%d is cut", l.number)
		_, _ = l.Conn.Write(data[:len(data)/2])
		return 0, io.ErrClosedPipe
	}
	l.trace.printf("S%d %q", l.number, data)
	return l.Conn.Write(data)
}

// tracer prints a history with the time since it began.
type tracer struct {
	mu    sync.Mutex
	out   io.Writer
	began time.Time
}

func (t *tracer) printf(format string, args ...any) {
	if t.out != io.Discard {
		_, _ = fmt.Fprintf(t, format+"\n", args...)
	}
}

func (t *tracer) Write(line []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return fmt.Fprintf(t.out, "%9.3f %s", time.Since(t.began).Seconds(), line)
}

func (t *tracer) logger() *slog.Logger {
	if t.out == io.Discard {
		return nil
	}
	return slog.New(slog.NewTextHandler(t, &slog.HandlerOptions{Level: slog.LevelDebug}))
}
