package delivery

import (
	"sync"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
)

func TestDeliveriesThatWereReadBeforeAnErasureAreNotSent(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		erase := sync.OnceFunc(func() {
			must(t, db.NewEraser(r.store).Begin(t.Context(), db.Erasure{Account: r.accounts["desk"]}))
		})
		r.opts.Withdrawn = func(*db.Delivery) bool {
			erase()
			return true
		}
		r.start()
		r.mail(numbered(50)...)
		pass(time.Hour)
		expect(t, "requests", len(r.tried()), 0)
	})
}
