package health

import (
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyWorkThatNeverEndsIsDeath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New(Options{Activity: NewActivity()})
		after := func(what string, wait time.Duration, want bool) {
			time.Sleep(wait)
			if m.Alive() != want {
				t.Errorf("%s: alive is not %v", what, want)
			}
		}
		after("idle", time.Hour, true)
		m.activity.Commits.Begin(time.Now())
		after("slow", longestStall, true)
		after("stuck", time.Second, false)
		m.storeCheck.unreachable.Store(new(os.ErrDeadlineExceeded))
		after("stuck on a database that is away", time.Hour, true)
		m.storeCheck.progress.Begin(time.Now())
		after("not even polling", time.Hour, false)
	})
}
