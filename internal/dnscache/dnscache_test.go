package dnscache

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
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
