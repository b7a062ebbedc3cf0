package delivery

import (
	"context"
	"log/slog"
	"time"

	"github.com/imaphook/imaphook/db"
)

// In each period, this many successes and this many failures get a line of the
// log each. The rest are counted.
const (
	logPeriod = time.Second
	logLines  = 10
)

// logLimiter counts a period's requests, to keep the log readable in a burst.
type logLimiter struct {
	ends time.Time
	// The counts are of the period's requests. The dead ones are among the failed.
	delivered, failed, dead int
}

// report tells the log and the observer of an attempt.
func (r *dispatcher) report(j *job, o *db.Outcome, now time.Time) {
	r.logSummary(now)
	counts, first, result := &r.logLimiter, &j.members[0], Retried
	if counts.ends.IsZero() {
		counts.ends = now.Add(logPeriod)
	}
	switch {
	case o.State == db.Delivered:
		result = Delivered
		counts.delivered++
		if counts.delivered <= logLines {
			r.logJob(slog.LevelInfo, "delivered", j, "status", j.Status, "took", j.Duration.Round(time.Microsecond))
		}
	case o.Probe:
		r.logJob(slog.LevelDebug, "the receiver is still down", j, "reason", j.Error)
	case o.State == db.Dead:
		result, counts.dead = Dead, counts.dead+1
		counts.failed++
		if counts.failed <= logLines {
			r.logJob(slog.LevelError, "delivery is dead; replay sends it again", j, "reason", j.Error, "attempts", first.Tries+1)
		}
	default:
		counts.failed++
		if counts.failed <= logLines {
			r.logJob(slog.LevelWarn, "delivery failed", j, "reason", j.Error, "attempt", first.Tries+1,
				"next_try_in", o.Due.Sub(now).Round(100*time.Millisecond))
		}
	}
	if r.opts.Observe != nil {
		r.opts.Observe(Attempt{r.opts.Webhook.ID, result, len(j.members), j.Duration, max(j.At.Add(j.Duration).Sub(first.Event.Time), 0)})
	}
}

func (r *dispatcher) logJob(level slog.Level, message string, j *job, details ...any) {
	first := &j.members[0]
	about := []any{"event", first.Event.Type, "account", first.Event.AccountID, "delivery", first.ID}
	if len(j.members) > 1 {
		about = append(about, "batch_of", len(j.members))
	}
	r.log().Log(context.Background(), level, message, append(about, details...)...)
}

// logSummary logs, at a period's end, the counts that its lines did not show.
func (r *dispatcher) logSummary(now time.Time) {
	counts := r.logLimiter
	if counts.delivered <= logLines && counts.failed <= logLines && now.Before(counts.ends) || !r.reached(counts.ends, now) {
		return
	}
	if counts.delivered > logLines {
		r.log().Info("delivered in the last second", "requests", counts.delivered)
	}
	if counts.failed > logLines {
		r.log().Warn("failed in the last second", "requests", counts.failed, "dead", counts.dead)
	}
	r.logLimiter = logLimiter{}
}
