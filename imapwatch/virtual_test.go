package imapwatch_test

import (
	"bytes"
	"context"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// virtualRig is a rig with the default timers, on a scripted server, in virtual
// time. How long something takes there is exact.
type virtualRig struct {
	*rig
	server *provider.Server
	// statusDelay is what each STATUS takes. connections counts those that are open.
	statusDelay, connections atomic.Int64
	// afterAnswer, if set, runs each time that the server has said something.
	afterAnswer atomic.Pointer[func()]
}

type countedLink struct {
	net.Conn
	*virtualRig
	closed atomic.Bool
}

func (l *countedLink) Write(data []byte) (int, error) {
	time.Sleep(time.Millisecond + time.Duration(l.statusDelay.Load()*int64(bytes.Count(data, []byte("* STATUS")))))
	if after := l.afterAnswer.Load(); after != nil {
		defer (*after)()
	}
	return l.Conn.Write(data)
}

func (l *countedLink) Close() error {
	if !l.closed.Swap(true) {
		l.connections.Add(-1)
	}
	return l.Conn.Close()
}

func virtually(t *testing.T, p provider.Personality, test func(*testing.T, *provider.Server, *virtualRig)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := provider.New(t, p)
		t.Cleanup(s.Close)
		r := &virtualRig{rig: newRig(t, sqliteFile(t), 0, s.User, s.Password), server: s}
		r.account.PollInterval, r.account.Keepalive = 30*time.Second, 2*time.Minute
		r.dial = func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			r.connections.Add(1)
			s.Serve(&countedLink{Conn: far, virtualRig: r})
			return near, nil
		}
		test(t, s, r)
	})
}

// within checks that just these events come in that time, with no prompting.
func (r *virtualRig) within(wait time.Duration, wanted ...string) []event.Event {
	r.t.Helper()
	time.Sleep(wait)
	events := r.drain()
	if got := lines(events); !slices.Equal(got, slices.Sorted(slices.Values(wanted))) {
		r.t.Fatalf("events within %v:\n got %q\nwant %q", wait, got, wanted)
	}
	return events
}

// commands returns those that the server gets while do runs, and that hold a word.
func (r *virtualRig) commands(word string, do func()) []string {
	before := len(r.server.Commands())
	do()
	return r.commandsSince(before, word)
}

// commandsSince returns those that hold a word, after the first so many.
func (r *virtualRig) commandsSince(before int, word string) []string {
	return slices.DeleteFunc(r.server.Commands()[before:], func(command string) bool { return !strings.Contains(command, word) })
}
