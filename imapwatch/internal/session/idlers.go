package session

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

// idlers are the extra connections to a server that lacks NOTIFY. Each stays in IDLE in one
// folder, and only wakes the main connection. While one is down, polls cover its folder.
type idlers struct {
	dialer    *Dialer
	wakeup    *mailbox.Wakeup
	keepalive time.Duration
	log       *slog.Logger

	folders []*mailbox.Folder
	// notices has what the connection for each of the folders has heard.
	notices []*mailbox.Wakeup
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// start opens a connection for each folder. Any earlier ones must have been stopped.
func (s *idlers) start(ctx context.Context, folders []*mailbox.Folder) {
	ctx, s.cancel = context.WithCancel(ctx)
	s.folders = folders
	for _, f := range folders {
		listed := f.ForClient()
		notices := mailbox.NewWakeup()
		s.notices = append(s.notices, notices)
		s.running.Go(func() { s.keepIdling(ctx, listed, notices) })
	}
}

// stop closes the connections, and passes on the last that they heard.
func (s *idlers) stop() {
	if s.cancel != nil {
		s.cancel()
		s.running.Wait()
		s.collect()
	}
	s.folders, s.notices, s.cancel = nil, nil, nil
}

// collect passes on what the connections have heard to their folders.
func (s *idlers) collect() {
	for i, f := range s.folders {
		why := s.notices[i].Take(mailbox.AnyReason)
		f.MarkDue(why & (mailbox.Arrived | mailbox.Expunged | mailbox.Stale))
		if why&mailbox.Flagged != 0 {
			f.MarkDue(mailbox.Flagged | mailbox.ScanNewestFlags)
		}
	}
}

// keepIdling reconnects until ctx ends.
func (s *idlers) keepIdling(ctx context.Context, f client.Folder, notices *mailbox.Wakeup) {
	var retry Backoff
	for {
		err := s.idleIn(ctx, f.Wire, notices, &retry)
		if ctx.Err() != nil {
			return
		}
		s.log.Debug("an extra connection ended", "folder", f.Name, "reason", err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry.After(err)):
		}
	}
}

// idleIn runs one connection until it fails. It opens the folder again at each keepalive.
func (s *idlers) idleIn(ctx context.Context, wire string, notices *mailbox.Wakeup, retry *Backoff) error {
	tell := func(why mailbox.Reasons) {
		notices.Raise(why)
		s.wakeup.Raise(mailbox.Named) // For the main connection, this is news of a folder that is not open.
	}
	conn, err := s.dialer.dialUnlessBlocked(ctx, func(n client.Notice) { tell(mailbox.Reasons(n)) })
	if err != nil {
		return err
	}
	defer conn.Close()
	reopen := time.After(0)
	for {
		select {
		case <-notices.Signal():
		case <-reopen:
			if err := conn.StopIdle(); err != nil {
				return err
			}
			if _, err := conn.Examine(wire); err != nil {
				return err
			}
			tell(mailbox.Stale) // Mail may have come without a notice.
			reopen = time.After(s.keepalive)
		}
		if err := conn.StopIdle(); err != nil {
			return err
		}
		if err := conn.StartIdle(); err != nil {
			return err
		}
		retry.Reset()
	}
}
