package post

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/imaphook/imaphook/delivery/internal/format"
)

// attempt posts to a receiver that reads the body and then answers with status.
func attempt(t *testing.T, status int, stream *format.Stream) Result {
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			return
		}
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(status)
	}))
	defer receiver.Close()
	transport := NewTransport(1, nil)
	defer transport.CloseIdleConnections()
	return New(NewClient(transport), Options{Secret: "a secret"}).Do(t.Context(), Request{
		Format: format.Named("standard"), Method: http.MethodPost, URL: receiver.URL,
		ID: "one", Time: time.Now(), Timeout: time.Minute, Body: []byte("{}"), Stream: stream,
	})
}

func TestAResponseBecomesAResult(t *testing.T) {
	type meaning struct {
		verdict                  format.Verdict
		reason                   string
		unreachable, rateLimited bool
	}
	for status, want := range map[int]meaning{
		204: {verdict: format.Done},
		410: {verdict: format.Disable, reason: "the receiver answered 410 Gone"},
		429: {verdict: format.Retry, reason: "the receiver answered 429 Too Many Requests", rateLimited: true},
		500: {verdict: format.Retry, reason: "the receiver answered 500 Internal Server Error"},
		503: {verdict: format.Retry, reason: "the receiver answered 503 Service Unavailable", unreachable: true},
	} {
		r := attempt(t, status, nil)
		if got := (meaning{r.Verdict, r.Error, r.Unreachable(), r.RateLimited()}); got != want || r.RetryAfter != 7*time.Second {
			t.Errorf("%d: got %+v and a wait of %s, want %+v and 7s", status, got, r.RetryAfter, want)
		}
	}
}

func TestAStreamThatFailsIsNotTheReceiversFault(t *testing.T) {
	gone := errors.New("the copy is gone")
	r := attempt(t, http.StatusOK, &format.Stream{Length: 10, Write: func(io.Writer) error { return gone }})
	if r.Status != 0 || !errors.Is(r.BodyErr, gone) {
		t.Errorf("got %+v, want no status and the stream's error", r)
	}
}
