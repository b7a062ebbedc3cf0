package background

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestATaskThatKeepsEndingIsDueEachTimeLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Supervisor
		for _, wait := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
			s.Start(t.Context(), 7, func(context.Context) error { panic("a bug") })
			time.Sleep(wait*time.Second - time.Millisecond)
			if due := s.Due(); len(due) != 0 {
				t.Fatalf("due before %d s: %v", wait, due)
			}
			time.Sleep(time.Millisecond)
			if due := s.Due(); len(due) != 1 || due[0].Number != 7 {
				t.Fatalf("due after %d s: %v", wait, due)
			}
			s.Restarting(7)
		}
		if r := s.Restarts()[7]; !r.Running || !strings.Contains(r.Cause, "a bug") {
			t.Errorf("the restart is reported as %+v", r)
		}
		time.Sleep(restartMemory)
		if len(s.Due())+len(s.Restarts()) != 0 {
			t.Errorf("it is still reported: %v", s.Restarts())
		}
	})
}

func TestATaskThatIsStoppedIsNotDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Supervisor
		s.Start(t.Context(), 1, func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		}).Stop()
		ended := s.Start(t.Context(), 2, func(context.Context) error { return errors.New("fenced") })
		synctest.Wait()
		ended.Stop()
		s.Forget(2)
		time.Sleep(time.Hour)
		if due := s.Due(); len(due) != 0 {
			t.Errorf("due: %v", due)
		}
	})
}
