package delivery

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

// Handshake asks a webhook's receiver to agree to its callbacks, if its format
// has such a step. The error says why the receiver did not.
func (s *Sender) Handshake(ctx context.Context, w Webhook, restricted bool) error {
	w = w.WithDefaults()
	f := w.format()
	if f.Handshake == nil {
		return nil
	}
	r, token, err := handshakeRequest(f.Handshake, w)
	if err != nil {
		return err
	}
	c := newCaller(s.client(restricted), w)
	switch a := c.call(ctx, f, r); {
	case f.VerdictOf(a.Status) != format.Done:
		return fmt.Errorf("the handshake failed: %s", a.explain())
	case token != "" && strings.TrimSpace(a.Reply) != token:
		return fmt.Errorf("the handshake failed: the receiver must answer with the value of the query parameter %s, and nothing else",
			f.Handshake.Parameter)
	}
	return nil
}

func handshakeRequest(h *format.Handshake, w Webhook) (r *request, token string, err error) {
	target, err := url.Parse(w.CallbackURL)
	if err != nil {
		return nil, "", errors.New("the callback URL cannot be read")
	}
	if h.Parameter != "" {
		token = rand.Text()
		target.RawQuery = strings.TrimPrefix(target.RawQuery+"&"+h.Parameter+"="+token, "&")
	}
	r = &request{
		method: h.Method, url: target.String(), contentType: h.ContentType,
		id: "handshake_" + rand.Text(), at: time.Now(), timeout: h.Timeout,
	}
	if h.Body != nil {
		r.body, err = format.Encode(h.Body(w.hook()))
	}
	return r, token, err
}

// MarkVerified stores that a Handshake has succeeded, so that the webhook's
// queue repeats it only for another URL, or when it is resumed after a stop.
func MarkVerified(ctx context.Context, store *db.Store, row db.Webhook, w Webhook) error {
	if w.format().Handshake == nil {
		return nil
	}
	return store.SetVerified(ctx, row.Number, w.receiver())
}

// receiver identifies who a handshake was with, without showing the URL.
func (w Webhook) receiver() string {
	sum := sha256.Sum256([]byte(w.format().Name + " " + w.CallbackURL))
	return hex.EncodeToString(sum[:16])
}

// ensureHandshake starts the handshake when one is due, and reports whether the
// receiver has agreed to its callbacks.
func (r *dispatcher) ensureHandshake(now time.Time) bool {
	if r.verified {
		r.leave(db.AwaitingHandshake)
		return true
	}
	if r.callbacks.inFlight == 0 && r.reached(r.nextHandshake, now) {
		r.start(&job{endpoint: &r.callbacks, handshake: true})
	}
	return false
}

func (q *Queue) performHandshake(ctx context.Context, j *job) {
	if err := q.opts.Sender.Handshake(ctx, q.opts.Webhook, q.opts.Restricted); err != nil {
		j.Error = err.Error()
		return
	}
	j.err = MarkVerified(ctx, q.opts.Store, q.opts.Row, q.opts.Webhook)
}

func (r *dispatcher) handleHandshake(j *job, now time.Time) {
	if r.verified = j.Error == ""; r.verified {
		r.handshakeBackoff = 0
		r.log().Info("handshake done")
		return
	}
	r.handshakeBackoff = nextBackoff(r.handshakeBackoff)
	r.nextHandshake = now.Add(r.handshakeBackoff)
	if r.health.Condition != db.AwaitingHandshake {
		r.log().Warn("callbacks wait until the handshake succeeds", "reason", j.Error)
	}
	r.enter(db.AwaitingHandshake, j.Error)
}
