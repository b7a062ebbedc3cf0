package ingest_test

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
)

// BenchmarkContacts identifies and commits new mail, and reports the CPU time for each message.
// Bulk mail makes no contacts, so the other cases differ from it by what contacts cost.
func BenchmarkContacts(b *testing.B) {
	for _, batch := range []int{500, 1} {
		b.Run(fmt.Sprint("batch=", batch, "/bulk"), func(b *testing.B) { takeMail(b, batch, event.KindBulk, 500) })
		b.Run(fmt.Sprint("batch=", batch, "/oneSender"), func(b *testing.B) { takeMail(b, batch, event.KindNormal, 1) })
		b.Run(fmt.Sprint("batch=", batch, "/500Senders"), func(b *testing.B) { takeMail(b, batch, event.KindNormal, 500) })
		b.Run(fmt.Sprint("batch=", batch, "/allNew"), func(b *testing.B) { takeMail(b, batch, event.KindNormal, b.N+batch) })
	}
}

func takeMail(b *testing.B, batch int, kind event.Kind, senders int) {
	r := newContactRig(b)
	r.wantsContacts = false
	before, taken := cpuTime(b), 0
	for taken < b.N {
		letters := make([]mail, batch)
		for i := range letters {
			letters[i] = from(fmt.Sprint(taken), fmt.Sprintf("Some Person <person%d@example.org>", taken%senders), "To: desk@example.com")
			letters[i].kind = kind
			taken++
		}
		r.take(r.inbox, ingest.Live, letters...)
	}
	b.ReportMetric(float64((cpuTime(b)-before).Microseconds())/float64(taken), "cpu-µs/message")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
