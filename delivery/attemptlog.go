package delivery

import (
	"context"
	"log/slog"
	"time"

	"github.com/imaphook/imaphook/db"
)

// In each logPeriod, the first logLines successes and the first logLines failures are logged.
// If there were more, one line gives their number.
const (
	logPeriod = time.Second
	logLines  = 10
)

// attemptLog reports every attempt to the observer, and to the log as far as that stays readable in a burst.
type attemptLog struct {
	webhook string
	log     func() *slog.Logger
	observe func(Attempt)
	clock   *clock
	period  periodCounts
}

// periodCounts counts the attempts of one logPeriod. failed includes dead.
type periodCounts struct {
	ends                    time.Time
	delivered, failed, dead int
}

func (l *attemptLog) report(j *job, o *db.Outcome, now time.Time) {
	l.summarize(now)
	counts, first := &l.period, &j.members[0]
	if counts.ends.IsZero() {
		counts.ends = now.Add(logPeriod)
	}
	result := Retried
	switch {
	case o.State == db.Delivered:
		result = Delivered
		counts.delivered++
		if counts.delivered <= logLines {
			l.logJob(slog.LevelInfo, "delivered", j, "status", j.Status, "took", j.Duration.Round(time.Microsecond))
		}
	case o.Probe:
		l.logJob(slog.LevelDebug, "the receiver is still down", j, "reason", j.Error)
	case o.State == db.Dead:
		result = Dead
		counts.dead++
		counts.failed++
		level := slog.LevelError
		if o.Refused { // The receiver meant it.
			level = slog.LevelWarn
		}
		if counts.failed <= logLines {
			l.logJob(level, "delivery is dead; replay sends it again", j, "reason", j.Error, "attempts", first.Tries+1)
		}
	default:
		counts.failed++
		if counts.failed <= logLines {
			l.logJob(slog.LevelWarn, "delivery failed", j, "reason", j.Error, "attempt", first.Tries+1,
				"next_try_in", o.Due.Sub(now).Round(100*time.Millisecond))
		}
	}
	if l.observe != nil {
		delay := max(j.At.Add(j.Duration).Sub(first.Event.Time), 0)
		l.observe(Attempt{Webhook: l.webhook, Result: result, Deliveries: len(j.members), Duration: j.Duration, Delay: delay})
	}
}

func (l *attemptLog) logJob(level slog.Level, message string, j *job, details ...any) {
	first := &j.members[0]
	about := []any{"event", first.Event.Type, "account", first.Event.AccountID, "delivery", first.ID}
	if len(j.members) > 1 {
		about = append(about, "batch_of", len(j.members))
	}
	l.log().Log(context.Background(), level, message, append(about, details...)...)
}

// summarize ends the period if its time is up, and logs its totals if not every attempt got a line.
func (l *attemptLog) summarize(now time.Time) {
	counts := l.period
	if now.Before(counts.ends) {
		if counts.delivered > logLines || counts.failed > logLines {
			l.clock.wakeBy(counts.ends, now)
		}
		return
	}
	if counts.delivered > logLines {
		l.log().Info("delivered in the last second", "requests", counts.delivered)
	}
	if counts.failed > logLines {
		l.log().Warn("failed in the last second", "requests", counts.failed, "dead", counts.dead)
	}
	l.period = periodCounts{}
}
