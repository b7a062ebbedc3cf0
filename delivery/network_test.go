package delivery

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/post"
	"github.com/imaphook/imaphook/internal/testbed"
)

// sendTo points a rig at a real receiver.
func (r *rig) sendTo(url string) {
	r.opts.Sender, r.opts.Webhook.CallbackURL = NewSender(nil), url+"/callback?key=hush"
	r.tb.Cleanup(r.opts.Sender.Close)
}

func serve(tb testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	tb.Cleanup(server.Close)
	return server.URL
}

func reset(w http.ResponseWriter, _ *http.Request) {
	if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
		_ = conn.(*net.TCPConn).SetLinger(0) // Without it, the close is a clean one.
		conn.Close()
	}
}

func stream(status int, piece string, gap time.Duration) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for w.WriteHeader(status); http.NewResponseController(w).Flush() == nil; time.Sleep(gap) {
			fmt.Fprint(w, piece)
		}
	}
}

func TestABadReceiverCostsOneBoundedAttempt(t *testing.T) {
	untrusted := httptest.NewUnstartedServer(http.NotFoundHandler())
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	t.Cleanup(untrusted.Close)
	const short, ample = 2 * time.Second, time.Minute
	for name, c := range map[string]struct {
		url     string
		timeout time.Duration
		state   db.DeliveryState
		reason  string
	}{
		"hangs": {serve(t, func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body) // Only then is a closed connection noticed.
			<-r.Context().Done()
		}), short, db.Waiting, "within 2s"},
		"trickles":          {serve(t, stream(500, ".", 50*time.Millisecond)), short, db.Waiting, "within 2s"},
		"is endless":        {serve(t, stream(500, strings.Repeat("\x00\xff", 4096), 0)), ample, db.Waiting, "cut off at 64 KiB"},
		"accepts endlessly": {serve(t, stream(200, strings.Repeat("ok", 4096), 0)), ample, db.Delivered, "cut off at 64 KiB"},
		"redirects":         {serve(t, http.RedirectHandler("/elsewhere", http.StatusFound).ServeHTTP), ample, db.Waiting, "redirects are not followed"},
		"resets":            {serve(t, reset), ample, db.Waiting, "closed or reset"},
		"is not trusted":    {untrusted.URL, ample, db.Waiting, "certificate is not trusted"},
		"is not there":      {fmt.Sprint("http://127.0.0.1:", testbed.FreePort(t)), ample, db.Waiting, "connection refused"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "", Webhook{Timeout: c.timeout, Retry: []time.Duration{time.Hour}})
			r.sendTo(c.url)
			r.mail("one")
			r.start()
			testbed.Until(t, "an attempt", func() bool { return r.stored("")[0].Attempts > 0 })
			d, attempts, err := r.store.Delivery(t.Context(), r.stored("")[0].ID)
			must(t, err)
			expect(t, "state and attempts", []any{d.State, len(attempts)}, []any{c.state, 1})
			if a := attempts[0]; !strings.Contains(a.Error, c.reason) || strings.Contains(a.Error, "hush") || len(a.Reply) > 3*post.KeptReply {
				t.Errorf("the attempt is %+v, want the reason %q", a, c.reason)
			}
		})
	}
}

func TestABrokenConnectionIsRetriedAtOnce(t *testing.T) {
	var requests atomic.Int64
	r := newRig(t, "", Webhook{})
	r.sendTo(serve(t, func(w http.ResponseWriter, req *http.Request) {
		if requests.Add(1) == 1 {
			reset(w, req)
		} else if body, _ := io.ReadAll(req.Body); !strings.Contains(string(body), "A test from imaphook") {
			w.WriteHeader(http.StatusBadRequest)
		}
	}))
	_, err := NewQueue(r.opts).SendTest(t.Context(), "desk")
	must(t, err)
	expect(t, "requests", requests.Load(), 2)
}

func TestOnlyRestrictedWebhooksMeetTheGuard(t *testing.T) {
	sender := NewSender(func(string, string, syscall.RawConn) error { return errors.New("not that address") })
	defer sender.Close()
	w := Webhook{Format: "nylas", Secret: testSecret, CallbackURL: serve(t, func(w http.ResponseWriter, r *http.Request) { AnswerHandshake(w, r) })}
	must(t, sender.Handshake(t.Context(), w, false))
	if err := sender.Handshake(t.Context(), w, true); err == nil || !strings.Contains(err.Error(), "not that address") {
		t.Fatalf("got %v, want the guard's refusal", err)
	}
}

func TestTheQueueWaitsOutPostgreSQL(t *testing.T) {
	pg := testbed.Postgres(t)
	for name, w := range map[string]Webhook{
		"plain":              {IncludeBody: true},
		"ordered in batches": {Format: "comapi", Ordered: true, Batch: Batch{MaxSize: 10}},
	} {
		t.Run(name, func(t *testing.T) {
			w.Retry = []time.Duration{0}
			r := newRig(t, pg.NewDatabase(t), w)
			reached, stopped := make(chan struct{}, 100), make(chan struct{})
			var requests atomic.Int64
			r.respondBy(func(call) int {
				if requests.Add(1) > 1 {
					return http.StatusOK
				}
				reached <- struct{}{}
				<-stopped
				return http.StatusInternalServerError
			})
			r.mail(numbered(50)...)
			r.start()
			<-reached
			pg.Stop()
			close(stopped)
			testbed.Until(t, "the fault is logged", func() bool { return strings.Contains(r.log(), "cannot use the database") })
			pg.Start()
			testbed.Until(t, "all is delivered", func() bool {
				backlogs, err := r.store.Backlogs(t.Context())
				return err == nil && len(backlogs) == 0
			})
			expect(t, "requests that were repeated", len(r.tried())-len(r.accepted()), 1)
			expect(t, "requests accepted", len(r.accepted()), 50/max(w.Batch.MaxSize, 1))
		})
	}
}
