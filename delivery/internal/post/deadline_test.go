package post

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/delivery/internal/format"
)

const (
	mib     = 1 << 20
	timeout = 15 * time.Second
)

// slowReceiver is a transport whose requests share a line of 1 MiB/s, behind 4 MiB of buffers
// each. It never answers at the paths /deaf, where it reads nothing, and /mute, where it reads all at once.
type slowReceiver struct {
	// wire is held for each piece that travels. With inTurn, it is held for a whole request.
	wire   chan struct{}
	inTurn bool
}

func (s *slowReceiver) RoundTrip(req *http.Request) (*http.Response, error) {
	const piece = 64 << 10
	ctx := req.Context()
	defer req.Body.Close()
	buffers := int64(4 * mib)
	if req.URL.Path == "/mute" {
		buffers = req.ContentLength
	}
	_, _ = io.CopyN(io.Discard, req.Body, buffers) // A short body ends sooner.
	if req.URL.Path != "/" {
		<-ctx.Done()
	}
	for left := req.ContentLength; left > 0 && ctx.Err() == nil; {
		select {
		case s.wire <- struct{}{}:
		case <-ctx.Done():
			continue
		}
		for more := true; more; more = s.inTurn && left > 0 {
			time.Sleep(time.Duration(min(left, piece)) * time.Second / mib)
			_, _ = io.CopyN(io.Discard, req.Body, piece)
			left -= piece
		}
		<-s.wire
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
}

// traffic makes requests, each as a webhook of its own.
type traffic struct {
	ctx     context.Context
	clients [2]*Client
	running sync.WaitGroup
	results []*Result
}

func simulateTraffic(t *testing.T, inTurn bool, test func(*testing.T, *traffic)) {
	synctest.Test(t, func(t *testing.T) {
		receiver := &slowReceiver{wire: make(chan struct{}, 1), inTurn: inTurn}
		client := NewClient(receiver)
		test(t, &traffic{ctx: t.Context(), clients: [2]*Client{client, client.WithTransport(receiver)}})
		if n := len(client.lines.inUse); n > 0 {
			t.Errorf("%d lines are left in use", n)
		}
	})
}

// post starts a request, whose result is there once all have ended. Streams and plain bodies take turns.
func (tr *traffic) post(url string, size int, zeros []byte) *Result {
	r := Request{Format: format.Named("standard"), Method: http.MethodPost, URL: url, Time: time.Now(), Timeout: timeout}
	n, result := len(tr.results), new(Result)
	if n%2 == 0 {
		r.Body = zeros[:size]
	} else {
		r.Stream = &format.Stream{Length: size, Write: func(w io.Writer) error {
			_, err := w.Write(zeros[:size])
			return err
		}}
	}
	tr.results = append(tr.results, result)
	tr.running.Go(func() { *result = New(tr.clients[n%2], Options{}).Do(tr.ctx, r) })
	synctest.Wait()
	return result
}

func wantTimeout(t *testing.T, r *Result, within time.Duration) {
	t.Helper()
	if want := fmt.Sprint("no answer within ", r.Duration); !strings.HasSuffix(r.Error, want) || r.Duration > within {
		t.Errorf("got %q after %s, want a timeout within %s", r.Error, r.Duration, within)
	}
}

func TestUploadsThatShareALineAllArrive(t *testing.T) {
	zeros := make([]byte, 24*mib)
	for name, c := range map[string]struct {
		count int
		sizes []int
		gap   time.Duration
	}{
		"together":     {12, []int{3 * mib}, 0},
		"staggered":    {60, []int{3 * mib}, 2 * time.Second},
		"many":         {200, []int{300 << 10}, 0},
		"huge":         {8, []int{24 * mib}, 10 * time.Second},
		"of all sizes": {15, []int{10 * mib, 1000, mib, 100 << 10, 3 * mib}, time.Second},
	} {
		for _, inTurn := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, in turn %t", name, inTurn), func(t *testing.T) {
				simulateTraffic(t, inTurn, func(t *testing.T, tr *traffic) {
					for i := range c.count {
						tr.post([]string{"http://receiver.test/", "http://RECEIVER.test:80/"}[i%2], c.sizes[i%len(c.sizes)], zeros)
						time.Sleep(c.gap)
					}
					tr.running.Wait()
					for i, r := range tr.results {
						if r.Verdict != format.Done {
							t.Errorf("request %d: %s", i, r.Error)
						}
					}
				})
			})
		}
	}
}

func TestAReceiverThatHangsTimesOutWhileUploadsKeepStarting(t *testing.T) {
	zeros := make([]byte, 3*mib)
	for _, path := range []string{"/deaf", "/mute"} {
		simulateTraffic(t, false, func(t *testing.T, tr *traffic) {
			for range 100 {
				tr.post("http://receiver.test"+path, len(zeros), zeros)
				time.Sleep(3 * time.Second)
			}
			tr.running.Wait()
			for _, r := range tr.results[:5] {
				wantTimeout(t, r, 90*time.Second)
			}
			for _, r := range tr.results {
				wantTimeout(t, r, timeout+maxExtension)
			}
		})
	}
}

func TestBytesThatAReceiverDoesNotTakeEarnNoTime(t *testing.T) {
	zeros := make([]byte, 24*mib)
	simulateTraffic(t, false, func(t *testing.T, tr *traffic) {
		for range 8 {
			tr.post("http://receiver.test/deaf", len(zeros), zeros)
		}
		tr.running.Wait()
		for _, r := range tr.results {
			wantTimeout(t, r, timeout+transferTime(8*4*mib))
		}
	})
}

func TestUploadsStretchASmallCallbackOnlySoFar(t *testing.T) {
	zeros := make([]byte, 24*mib)
	simulateTraffic(t, false, func(t *testing.T, tr *traffic) {
		for range 8 {
			tr.post("http://receiver.test/", len(zeros), zeros)
		}
		overtaken := tr.post("http://receiver.test/mute", 1000, zeros)
		time.Sleep(time.Second)
		tr.post("http://receiver.test/", 1000, zeros)
		last := tr.post("http://receiver.test/mute", 1000, zeros)
		elsewhere := tr.post("http://receiver.test:8080/mute", 1000, zeros)
		tr.running.Wait()
		wantTimeout(t, overtaken, timeout)
		wantTimeout(t, elsewhere, timeout)
		wantTimeout(t, last, (1+queuedTimeouts)*timeout)
	})
}
