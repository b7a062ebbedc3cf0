package db

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

const (
	// A clock that is further on than maxClockJump since it was last asked about
	// may be wrong, and is distrusted for long enough to be put right.
	maxClockJump  = time.Hour
	clockDistrust = 24 * time.Hour
)

// micros is a time as it is stored: Unix microseconds, 0 for the zero time.
func micros(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMicro()
}

func fromMicros(n int64) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.UnixMicro(n).UTC()
}

// TrustedTime returns the time to remove things by. That is now, but for a day
// after a jump ahead it is the time before the jump, so that a wrong clock
// destroys nothing. Time in which nobody asked counts as a jump.
func (s *Store) TrustedTime(ctx context.Context, now time.Time) (trusted time.Time, err error) {
	err = s.write(ctx, func(tx sqldb.Runner) error {
		var seen, before, until int64
		marks := []struct {
			name  string
			value *int64
		}{{"clock last seen", &seen}, {"clock before its leap", &before}, {"clock doubted until", &until}}
		for _, m := range marks {
			next, err := reserve(tx, m.name, 0)
			if err != nil {
				return err
			}
			*m.value = next - 1
		}
		if seen > 0 && now.Sub(fromMicros(seen)) > maxClockJump {
			before, until = seen, micros(now.Add(clockDistrust))
		}
		seen, until = micros(now), min(until, micros(now.Add(clockDistrust)))
		trusted = now
		if seen < until && before < seen {
			trusted = fromMicros(before)
		}
		for _, m := range marks {
			if err := tx.Exec(`UPDATE counters SET value = ? WHERE name = ?`, *m.value, m.name); err != nil {
				return err
			}
		}
		return nil
	})
	return trusted, err
}
