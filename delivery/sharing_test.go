package delivery

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/testbed"
)

// expectPrompt stores a mail of the account sales, and expects the receiver to accept it within a time.
func (r *rig) expectPrompt(within time.Duration) {
	r.tb.Helper()
	subject := fmt.Sprintf("good %d.", r.mails)
	r.mailFor("sales", subject)
	pass(within)
	if !slices.ContainsFunc(r.accepted(), func(c call) bool { return c.has(subject) }) {
		r.tb.Fatalf("the other account's mail was not accepted within %s", within)
	}
}

func onlyGood(refusal int) func(call) int {
	return func(c call) int {
		if c.has("good") {
			return http.StatusOK
		}
		return refusal
	}
}

func webhookKinds() map[string]Webhook {
	batch := Batch{MaxSize: 5, Timeout: time.Second}
	return map[string]Webhook{
		"plain":              {},
		"one at a time":      {Concurrency: 1},
		"paced":              {Pace: time.Second},
		"ordered":            {Ordered: true, Concurrency: 2},
		"mixed batches":      {Format: "comapi", Batch: batch, Concurrency: 3},
		"ordered in batches": {Format: "comapi", Batch: batch, Concurrency: 3, Ordered: true},
	}
}

func TestABacklogDelaysNoOtherAccount(t *testing.T) {
	for name, w := range webhookKinds() {
		for _, accounts := range []int{1, 40} {
			t.Run(fmt.Sprintf("%s, %d", name, accounts), func(t *testing.T) {
				simulate(t, w, func(t *testing.T, r *rig) {
					r.respondBy(slowly)
					for n := range accounts {
						r.mailFor(fmt.Sprint("busy", n), numbered(800/accounts)...)
					}
					if accounts > 1 { // Each of them has a first turn.
						for len(r.tried()) < accounts {
							pass(time.Second)
						}
					}
					pass(2500 * time.Millisecond)
					r.expectPrompt(4 * time.Second)
				})
			})
		}
	}
}

func TestMoreAccountsThanAPageHoldsTakeTurns(t *testing.T) {
	for _, ordered := range []bool{false, true} {
		simulate(t, Webhook{Ordered: ordered}, func(t *testing.T, r *rig) {
			const accounts = usualPageSize + 44
			r.stop()
			for n := range accounts {
				r.mailFor(fmt.Sprint("busy", n), numbered(5)...)
			}
			r.respondBy(slowly)
			r.start()
			pass(25500 * time.Millisecond)
			served := map[any]bool{}
			for _, c := range r.tried()[:accounts+defaultConcurrency] {
				served[c.field("account_id")] = true
			}
			expect(t, "accounts served in the first round", len(served), accounts)
			for range 5 {
				r.expectPrompt(2 * time.Second)
			}
			pass(2 * time.Minute)
			expect(t, "requests and delivered", []int{len(r.tried()), len(r.stored(db.Delivered))}, []int{5*accounts + 5, 5*accounts + 5})
		})
	}
}

func TestAccountsShareTheRequestsEvenly(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		r.respondBy(slowly)
		r.mail(numbered(600)...)
		pass(5500 * time.Millisecond)
		expect(t, "requests of one account alone", r.open.Load(), 14)
		r.mailFor("sales", slices.Repeat([]string{"good"}, 200)...)
		pass(5 * time.Second)
		before := len(r.tried())
		pass(10 * time.Second)
		calls := r.tried()[before:]
		good := len(slices.DeleteFunc(slices.Clone(calls), func(c call) bool { return !c.has("good") }))
		if len(calls) < 140 || good < 65 || good > 75 {
			t.Errorf("%d of %d requests were the second account's", good, len(calls))
		}
	})
}

func TestTheOnlyAccountUsesTheWholeConcurrency(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		must(t, r.store.PurgeAccount(t.Context(), r.accounts["sales"]))
		r.respond(hang)
		r.mail(numbered(40)...)
		pass(0)
		expect(t, "requests", r.open.Load(), defaultConcurrency)
	})
}

func TestHistoryYieldsToNewMailButIsNotStarved(t *testing.T) {
	simulate(t, Webhook{Concurrency: 1}, func(t *testing.T, r *rig) {
		r.respondBy(slowly)
		r.storeMail("sales", true, slices.Repeat([]string{"old"}, 100))
		r.mail(numbered(100)...)
		pass(80 * time.Second)
		if old := len(r.filter(func(c call) bool { return c.field("message_data.subject") == "old" })); old < 9 || old > 12 {
			t.Errorf("%d of 80 requests were history", old)
		}
	})
}

func TestMailOnWhichTheReceiverHangsDelaysNoOtherAccount(t *testing.T) {
	for _, accounts := range []int{1, 3, 11} {
		simulate(t, Webhook{}, func(t *testing.T, r *rig) {
			r.respondBy(onlyGood(hang))
			for n := range accounts {
				r.mailFor(fmt.Sprint("bad", n), numbered(100)...)
				pass(time.Second)
			}
			for range 60 {
				r.expectPrompt(0)
				pass(2 * time.Second)
				expect(t, "down", r.queue.Down(), false)
			}
		})
	}
}

func TestAccountsThatHaveFailedLeaveRoom(t *testing.T) {
	for name, w := range map[string]Webhook{"plain": {}, "ordered": {Ordered: true}} {
		for _, refusal := range []int{hang, http.StatusBadGateway} {
			t.Run(name, func(t *testing.T) {
				simulate(t, w, func(t *testing.T, r *rig) {
					r.respondBy(onlyGood(refusal))
					for n := range 30 {
						r.mailFor(fmt.Sprint("bad", n), numbered(20)...)
					}
					pass(time.Minute)
					for n := range 20 {
						r.mailFor(fmt.Sprint("bad", n), "another")
						r.expectPrompt(2 * minBackoff)
						pass(20 * time.Second)
					}
				})
			})
		}
	}
}

func TestAnAccountWhoseMailSometimesHangsKeepsToHalf(t *testing.T) {
	simulate(t, Webhook{Retry: []time.Duration{time.Hour}}, func(t *testing.T, r *rig) {
		r.respondBy(func(c call) int {
			if strings.HasSuffix(fmt.Sprint(c.field("message_data.subject")), "77") {
				return hang
			}
			return slowly(c)
		})
		r.mail(numbered(1200)...)
		pass(time.Minute)
		r.peak.Store(0)
		pass(40 * time.Second)
		expect(t, "most requests in flight", r.peak.Load(), defaultConcurrency/2)
	})
}

func TestASharedReceiverThatHangsIsCalledDown(t *testing.T) {
	simulate(t, Webhook{}, func(t *testing.T, r *rig) {
		r.respond(hang)
		r.mail(numbered(30)...)
		r.mailFor("sales", numbered(30)...)
		pass(15 * time.Second)
		expect(t, "down", r.queue.Down(), true)
		r.respond(http.StatusOK)
		pass(time.Minute)
		expect(t, "delivered", len(r.stored(db.Delivered)), 60)
	})
}

func TestDeliveriesThatBlockBeforeSendingGiveWay(t *testing.T) {
	for _, concurrency := range []int{1, 16} {
		simulate(t, Webhook{IncludeBody: true, Concurrency: concurrency}, func(t *testing.T, r *rig) {
			back := make(chan struct{})
			r.opts.Source = func(ctx context.Context, _ *db.Message) (io.ReadCloser, error) {
				select {
				case <-back:
				case <-ctx.Done():
				}
				return io.NopCloser(strings.NewReader("Subject: old\r\n\r\nText.\r\n")), nil
			}
			r.start()
			r.respondBy(slowly)
			for n := range 20 {
				r.mailFor(fmt.Sprint("silent", n), numbered(3)...)
			}
			pass(2 * time.Minute)
			r.operate(func(ctx context.Context, webhook int64) error {
				_, err := r.store.ReplaySince(ctx, webhook, time.Time{})
				return err
			})
			for range 5 {
				r.expectPrompt(stallTime + time.Second)
			}
			expect(t, "requests while the servers are silent", len(r.tried()), 60+5)
			close(back)
			pass(2 * time.Minute)
			expect(t, "requests and delivered", []int{len(r.tried()), len(r.stored(db.Delivered))}, []int{2*60 + 5, 60 + 5})
			expect(t, "within the concurrency", int(r.peak.Load()) <= concurrency, true)
		})
	}
}

func TestTheQueueSaysWhoWaitsAndWhoHolds(t *testing.T) {
	simulate(t, Webhook{Concurrency: 1, Timeout: time.Minute}, func(t *testing.T, r *rig) {
		r.respondBy(onlyGood(hang))
		r.mail("one", "two")
		pass(5 * time.Second)
		_, short := r.queue.Shortage(time.Now())
		expect(t, "an account that waits only for itself is reported", short, false)
		r.mailFor("sales", "good")
		pass(20 * time.Second)
		s, _ := r.queue.Shortage(time.Now().Add(-10 * time.Second))
		expect(t, "waiters and holders", []int{len(s.Waiters), len(s.Holders)}, []int{1, 1})
		expect(t, "who", []any{s.Waiters[0].Account, s.Holders[0].Account, s.Holders[0].Webhook, s.Holders[0].Amount}, []any{"sales", "desk", "hook", 1})
		_, short = r.queue.Shortage(time.Now().Add(-30 * time.Second))
		expect(t, "a shorter wait is reported", short, false)
		pass(time.Minute)
		_, short = r.queue.Shortage(time.Now())
		expect(t, "a wait that has ended is reported", short, false)
	})
}

func TestManyPartialBatchesDoNotWait(t *testing.T) {
	simulate(t, Webhook{Format: "aurinko", Batch: Batch{MaxSize: 10, Timeout: time.Minute}}, func(t *testing.T, r *rig) {
		for n := range 40 {
			r.mailFor(fmt.Sprint("account", n), numbered(9)...)
			pass(0)
		}
		expect(t, "batches", batchSizes(r.accepted()), slices.Repeat([]int{9}, 30))
		pass(time.Minute)
		expect(t, "delivered", len(r.stored(db.Delivered)), 360)
	})
}

// mailAtRandom stores bursts for many accounts, and returns how many mails there are. Subjects are "<account>/<number>;".
func mailAtRandom(r *rig, random *rand.Rand, between func()) (total int) {
	for range 60 {
		account, subjects := fmt.Sprint("a", random.IntN(1+random.IntN(40))), []string(nil)
		for range 1 + random.IntN(1+random.IntN(40)) {
			total++
			subjects = append(subjects, fmt.Sprintf("%s/%05d;", account, total))
		}
		r.mailFor(account, subjects...)
		between()
	}
	return total
}

// subjectsIn returns those of mailAtRandom that a body has, in order.
func subjectsIn(c call) []string {
	return slices.Compact(regexp.MustCompile(`a\d+/\d+;`).FindAllString(string(c.body), -1))
}

// expectEachOnce checks what the receiver has accepted of mailAtRandom's mail.
func expectEachOnce(t *testing.T, r *rig, total int, inOrder bool) {
	seen, last := map[string]bool{}, map[string]string{}
	for _, c := range r.accepted() {
		for _, subject := range subjectsIn(c) {
			account, _, _ := strings.Cut(subject, "/")
			if seen[subject] || inOrder && subject < last[account] {
				t.Fatalf("%s came again, or after %s", subject, last[account])
			}
			seen[subject] = true
			last[account] = subject
		}
	}
	expect(t, "accepted", len(seen), total)
	expect(t, "within the concurrency", int(r.peak.Load()) <= r.opts.Webhook.WithDefaults().Concurrency, true)
}

func TestEachAccountsMailGoesOnceAndInOrder(t *testing.T) {
	for name, w := range webhookKinds() {
		for _, faults := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, faults %t", name, faults), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r, random := newRig(t, "", w), rand.New(rand.NewPCG(1, 2))
					r.start()
					r.respondBy(func(call) int {
						time.Sleep(rand.N(time.Second))
						if faults && rand.N(10) == 0 {
							return []int{hang, refuse, http.StatusInternalServerError}[rand.N(3)]
						}
						return http.StatusOK
					})
					total := mailAtRandom(r, random, func() {
						pass(time.Duration(random.IntN(500)) * time.Millisecond)
						if random.IntN(20) == 0 {
							r.queue.Refresh()
						}
					})
					pass(3 * time.Hour)
					expectEachOnce(t, r, total, w.Ordered || !faults && (w.Concurrency == 1 || w.Pace > 0))
				})
			})
		}
	}
}

func TestAccountsShareAQueueOnPostgreSQL(t *testing.T) {
	pg := testbed.Postgres(t)
	for name, w := range webhookKinds() {
		if w.Pace > 0 {
			continue
		}
		t.Run(name, func(t *testing.T) {
			w.Retry = slices.Repeat([]time.Duration{time.Millisecond}, 20)
			r := newRig(t, pg.NewDatabase(t), w)
			r.respondBy(func(call) int { return []int{http.StatusInternalServerError, http.StatusOK}[min(rand.N(10), 1)] })
			r.start()
			total := mailAtRandom(r, rand.New(rand.NewPCG(3, 4)), func() {})
			testbed.Until(t, "all is delivered", func() bool {
				backlogs, err := r.store.Backlogs(t.Context())
				return err == nil && len(backlogs) == 0
			})
			expectEachOnce(t, r, total, w.Ordered)
		})
	}
}
