package imapwatch

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// idlers are the extra connections of a server without NOTIFY. Each idles in one
// folder and only wakes the main connection.
type idlers struct {
	folders []*folder
	// notices has what each has heard.
	notices []wakeup
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func (s *idlers) stop() {
	if s.cancel != nil {
		s.cancel()
		s.running.Wait()
		s.collect()
	}
	s.folders, s.notices, s.cancel = nil, nil, nil
}

// collect passes on what the idlers have heard to their folders.
func (s *idlers) collect() {
	for i, f := range s.folders {
		why := s.notices[i].take(anyReason)
		f.pending |= why & (arrived | expunged | stale)
		if why&flagged != 0 {
			f.pending |= flagged | scanNewestFlags
		}
	}
}

func (c *connection) startIdlers() {
	var wanted []*folder
	if chosen := c.worthIdling(); len(chosen) > 1 && c.idling() && !c.conn.Notifying() {
		wanted = chosen[1:]
	}
	if slices.Equal(wanted, c.idlers.folders) {
		return
	}
	c.idlers.stop()
	c.closeLister()
	ctx, cancel := context.WithCancel(c.ctx)
	c.idlers.folders, c.idlers.cancel = wanted, cancel
	for _, f := range wanted {
		name, wire, notices := f.Name, f.wire, newWakeup()
		c.idlers.notices = append(c.idlers.notices, notices)
		c.idlers.running.Go(func() { c.keepIdling(ctx, name, wire, notices) })
	}
}

// keepIdling idles in a folder until ctx ends. While it cannot, the poll serves.
func (w *Watcher) keepIdling(ctx context.Context, name, wire string, notices wakeup) {
	var retry backoff
	for {
		err := w.idleIn(ctx, wire, notices, &retry)
		if ctx.Err() != nil {
			return
		}
		w.log(slog.LevelDebug, "an extra connection ended", "folder", name, "reason", err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry.after(err)):
		}
	}
}

func (w *Watcher) idleIn(ctx context.Context, wire string, notices wakeup, retry *backoff) error {
	tell := func(why reasons) {
		notices.raise(why)
		w.wakeup.raise(named)
	}
	conn, err := w.dialExtra(ctx, func(n client.Notice) { tell(reasons(n)) })
	if err != nil {
		return err
	}
	defer conn.Close()
	for reopen := time.After(0); ; {
		select {
		case <-notices.signal:
		case <-reopen:
			if err := conn.StopIdle(); err != nil {
				return err
			}
			if _, err := conn.Examine(wire); err != nil {
				return err
			}
			tell(stale) // for what came with no notice
			reopen = time.After(w.account.Keepalive)
		}
		if err := conn.StopIdle(); err != nil {
			return err
		}
		if err := conn.StartIdle(); err != nil {
			return err
		}
		*retry = backoff{}
	}
}
