package dnscache

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnswersAreKeptForAWhile(t *testing.T) {
	for name, c := range map[string]struct {
		record   string
		err      error
		lifetime time.Duration
		want     string
	}{
		"answer":    {"key", nil, answerLifetime, "key"},
		"absence":   {"", &net.DNSError{IsNotFound: true}, absenceLifetime, "temporary false"},
		"failure":   {"", errors.New("refused"), failureLifetime, "temporary true"},
		"too large": {strings.Repeat("a", maxAnswer+1), nil, absenceLifetime, "temporary false"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var asked []string
			r := New(func(_ context.Context, name string) ([]string, error) {
				asked = append(asked, name)
				return []string{c.record}, c.err
			})
			_, _ = r.LookupTXT("a.test")
			time.Sleep(c.lifetime - time.Second)
			records, err := r.LookupTXT("A.test")
			got := strings.Join(records, "")
			if dnsErr, ok := errors.AsType[*net.DNSError](err); ok {
				got = fmt.Sprint("temporary ", dnsErr.Temporary())
			}
			early := len(asked)
			time.Sleep(2 * time.Second)
			_, _ = r.LookupTXT("a.test")
			if got != c.want || early != 1 || fmt.Sprint(asked) != "[a.test. a.test.]" {
				t.Errorf("%s: got %q, and asked %d, then %v", name, got, early, asked)
			}
		})
	}
}

func TestSilentServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var asked atomic.Int32
		r := New(func(ctx context.Context, _ string) ([]string, error) {
			asked.Add(1)
			<-ctx.Done()
			return nil, ctx.Err()
		})
		var callers sync.WaitGroup
		call := func(name string) {
			callers.Go(func() {
				if _, err := r.LookupTXT(name); err == nil {
					t.Error("no error")
				}
			})
		}
		start := time.Now()
		call("a.test")
		call("a.test")
		synctest.Wait()
		if asked.Load() != 1 {
			t.Errorf("one name was asked %d times", asked.Load())
		}
		for i := range 2 * maxEntries {
			call(fmt.Sprint(i, ".test"))
		}
		synctest.Wait()
		if asked.Load() != maxInFlight {
			t.Errorf("%d look-ups at once", asked.Load())
		}
		callers.Wait()
		if time.Since(start) != timeout || len(r.entries) > maxEntries {
			t.Errorf("took %v, and kept %d", time.Since(start), len(r.entries))
		}
	})
}
