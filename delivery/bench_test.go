package delivery

import (
	"bufio"
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"syscall"
	"testing"
	"time"
)

// bareReceiver answers 200 at a fraction of net/http's cost, so that what a
// benchmark measures is the sender.
func bareReceiver(b *testing.B, arrived func()) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(b, err)
	b.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go answerBarely(conn, arrived)
		}
	}()
	return "http://" + listener.Addr().String()
}

func answerBarely(conn net.Conn, arrived func()) {
	defer conn.Close()
	in, length := bufio.NewReader(conn), 0
	for line, err := in.ReadSlice('\n'); err == nil; line, err = in.ReadSlice('\n') {
		if value, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(value))) // net/http wrote it.
		} else if len(line) == len("\r\n") {
			_, _ = in.Discard(length) // The next read fails too.
			arrived()
			fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
		}
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkDrain reads, renders, signs, sends and records b.N callbacks from
// the front of a backlog.
func BenchmarkDrain(b *testing.B) {
	for _, c := range []struct {
		backlog, accounts int
		ordered           bool
	}{
		{0, 1, false}, {100_000, 1, false}, {1_000_000, 1, false}, {0, 10, false}, {0, 1000, false},
		{0, 1, true}, {100_000, 1, true}, {0, 1000, true},
	} {
		b.Run(fmt.Sprintf("backlog=%d,accounts=%d,ordered=%t", c.backlog, c.accounts, c.ordered), func(b *testing.B) {
			r, done, left := newRig(b, "", Webhook{Ordered: c.ordered}), make(chan struct{}), b.N
			r.sendTo(bareReceiver(b, func() {}))
			must(b, r.store.PrepareQueue(b.Context(), r.opts.Row, c.ordered, time.Now()))
			step := min(1000, max(1, b.N/c.accounts))
			for n := b.N + c.backlog; n > 0; n -= step {
				r.mailFor(fmt.Sprint("account", n/step%c.accounts), numbered(min(n, step))...)
			}
			r.opts.Log, r.opts.Observe = slog.New(slog.DiscardHandler), func(Attempt) {
				left--
				if left == 0 {
					close(done)
				}
			}
			b.ReportAllocs()
			b.ResetTimer()
			before := cpuTime(b)
			r.start()
			<-done
			r.stop()
			b.ReportMetric(float64((cpuTime(b)-before).Microseconds())/float64(b.N), "cpu-µs/op")
		})
	}
}

// BenchmarkWake measures the time from Wake to the request's arrival.
func BenchmarkWake(b *testing.B) {
	r, arrived := newRig(b, "", Webhook{}), make(chan time.Time)
	r.sendTo(bareReceiver(b, func() { arrived <- time.Now() }))
	r.start()
	var total time.Duration
	for b.Loop() {
		r.mail("one")
		woken := time.Now()
		total += (<-arrived).Sub(woken)
		time.Sleep(2 * time.Millisecond) // Let the queue fall idle.
	}
	b.ReportMetric(float64(total.Microseconds())/float64(b.N), "wake-µs/op")
}
