package wire

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

func TestLargeResponsesTakeTurnsHoweverLongTheyWait(t *testing.T) {
	for name, start := range map[string]string{
		"a long line":                  "* 1 FETCH (X \"" + strings.Repeat("x", 2*smallFrame),
		"a line after a large literal": fmt.Sprintf("* 1 FETCH (X {%d}\r\n%s", smallFrame, strings.Repeat("x", 3*smallFrame)),
		"a large literal":              fmt.Sprintf("* 1 FETCH (X {%d}\r\n%s", MaxResponse, strings.Repeat("x", 2*smallFrame)),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				memory, taken := budget.New(0).Responses.For(budget.Owner{}), make(chan error, 4)
				for range cap(taken) {
					near, far := net.Pipe()
					c := New(near, time.Hour, func(*Response) bool { return false })
					c.Memory = memory
					defer c.Close()
					go func() { _, _ = c.next(nil) }()
					go func() {
						_, err := far.Write([]byte(start)) // It never sends the rest.
						taken <- err
					}()
				}
				for want := 1; want <= 3; want++ {
					synctest.Wait()
					if len(taken) != want {
						t.Fatalf("%d responses are being read, want %d", len(taken), want)
					}
					if want < 3 {
						time.Sleep(longestReservation)
					}
				}
			})
		})
	}
}
