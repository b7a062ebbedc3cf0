package sqldb

import "testing"

func TestAReserveLeavesRoomForTheLog(t *testing.T) {
	const mib = 1 << 20
	for name, c := range map[string]struct{ capacity, free, want int64 }{
		"a large disk":                  {1 << 40, 1 << 39, largestReserve},
		"a small disk":                  {48 * mib, 47 * mib, 3 * mib},
		"only a former reserve is free": {15 * mib, 3 * mib, 0},
		"the largest one was released":  {16 * mib, largestReserve, 0},
	} {
		if got := reserveSize(c.capacity, c.free); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
