package db

import (
	"testing"

	"github.com/imaphook/imaphook/internal/room"
	"github.com/imaphook/imaphook/internal/sqldb"
)

func TestTheReserveIsWantedOnlyWhenItLetsCopiesGoOn(t *testing.T) {
	const mib = 1 << 20
	for name, c := range map[string]struct {
		space sqldb.Space
		want  bool
	}{
		"free pages, and a short log": {sqldb.Space{Used: mib, Capacity: 17 * mib, ForLog: mib}, true},
		"no free pages":               {sqldb.Space{Used: 13 * mib, Capacity: 17 * mib, ForLog: mib}, false},
		"room for the log":            {sqldb.Space{Used: mib, Capacity: 18 * mib, ForLog: leastForLog}, false},
	} {
		wantSame(t, name, lacksOnlyLogRoom(c.space, room.Unlimited), c.want)
	}
}
