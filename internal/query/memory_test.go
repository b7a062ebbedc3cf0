package query

import (
	"context"
	"net/http"
	"testing"
	"testing/synctest"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/budget"
)

func TestRequestsTakeTurnsAndKeepToTheirShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		process := budget.New(2 * bytesPerTurn)
		r := New(nil, nil, nil, process)
		begin := func() (context.Context, func()) {
			ctx, end := r.Begin(t.Context())
			if err := takeTurn(ctx); err != nil {
				t.Fatal(err)
			}
			return ctx, end
		}
		heavy, endHeavy := begin()
		light, endLight := begin()
		third, _ := r.Begin(t.Context())
		if err := takeTurn(third); err == nil || apierr.From(err).Status != http.StatusServiceUnavailable {
			t.Errorf("a request beyond the turns gets %v", err)
		}
		if err := hold(heavy, 1<<30); err != nil || process.Held() != process.Size()/requestShares {
			t.Errorf("a heavy request holds %d, %v", process.Held(), err)
		}
		if err := hold(light, lightWeight); err != nil {
			t.Error(err)
		}
		err := fromServer(heavy, true, func() int {
			if process.Held() != 0 || len(r.memory.turns) != 2 {
				t.Errorf("while a server is read, %d are reserved and %d turns taken", process.Held(), len(r.memory.turns))
			}
			return 0
		})
		if err != nil || fromServer(light, true, func() int { return 0 }) != nil || len(r.memory.turns) != 1 {
			t.Errorf("a download keeps its turn, or %v", err)
		}
		endHeavy()
		endLight()
		if process.Held() != 0 || len(r.memory.turns)+len(r.memory.downloads) != 0 {
			t.Error("something is still held")
		}
	})
}
