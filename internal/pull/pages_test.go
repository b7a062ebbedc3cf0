package pull_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/pull"
	"github.com/imaphook/imaphook/internal/testbed"
)

func wantText(r *rig, i item) {
	r.Helper()
	if !bytes.Contains(i.body, []byte("The text of "+i.subject)) {
		r.Errorf("the body has no text: %s", i.body)
	}
}

func TestAccountsTakeTurns(t *testing.T) {
	onBothEngines(t, func(r *rig) {
		r.start().arrive(r.desk, "d1", "d2", "d3", "d4", "d5", "d6", "d7", "d8")
		r.arrive(r.sales, "s1", "s2", "s3")
		first, err := r.tryPull(one)
		r.ok(err)
		if first.String() == "d1#1" { // Either may begin.
			r.pull(one, "s1#1")
		} else {
			r.pull(one, "d1#1")
			r.wantStale(nil)(r.Pull.Release(r.Context(), "mail", first.receipts()))
			r.pull(one, "s1#1")
		}
		r.pull(one, "d2#1")
		r.pull(pull.Request{Max: 6}, "s2#1 d3#1 s3#1 d4#1 d5#1 d6#1")

		r.arrive(r.sales, "s4")
		r.pull(pull.Request{Account: r.Catalog.Accounts.ByID("desk").Number}, "d7#1 d8#1")
	})
}

func TestAPageEndsAtItsSizeAndALargerItemComesAlone(t *testing.T) {
	t.Parallel()
	r, files := newRig(t, "imaphook.db").start("include_files: inline"), map[string][]byte{}
	for i, size := range []int{10, 2 << 20, 2 << 20, 3 << 20, 7 << 20, 10} {
		subject := fmt.Sprint("m", i)
		files[subject] = make([]byte, size)
		_, _ = rand.Read(files[subject]) // It never fails.
		r.arriveAs(r.desk, testbed.Mail{Subject: subject, Files: []testbed.File{{Name: "scan.bin", Content: files[subject]}}})
	}
	for _, want := range []string{"m0#1 m1#1 m2#1", "m3#1", "m4#1", "m5#1"} {
		for _, i := range r.pull(usual, want) {
			var body struct {
				Data struct {
					Message struct{ Files []struct{ Content []byte } }
				}
			}
			r.ok(json.Unmarshal(i.body, &body))
			if !bytes.Equal(body.Data.Message.Files[0].Content, files[i.subject]) {
				t.Errorf("the file of %s differs", i.subject)
			}
		}
	}
}

// What is stored says little of the size of these bodies, so more are leased than fit.
func TestWhatDoesNotFitAPageKeepsItsAttempt(t *testing.T) {
	t.Parallel()
	text := strings.Repeat(`, "{{message.source_base64}}"`, 8)
	r := newRig(t, "imaphook.db").start("format: template", `body: {data: {message: {subject: "{{message.subject}}"}}, copies: [""`+text+`]}`)
	for _, subject := range []string{"a", "b", "c"} {
		r.arriveAs(r.desk, testbed.Mail{Subject: subject, Files: []testbed.File{{Name: "scan.bin", Content: make([]byte, 256<<10)}}})
	}
	r.pull(usual, "a#1 b#1")
	r.pull(usual, "c#1")
}

func TestAMailServerThatIsAwayHoldsUpNoOtherItem(t *testing.T) {
	onBothEngines(t, func(r *rig) {
		r.start("include_content: true", "retry: [1h]").arrive(r.desk, "d1", "d2")
		r.ack(r.pull(usual, "d1#1 d2#1"))
		r.arrive(r.sales, "s1")
		r.ack(r.pull(usual, "s1#1"))
		r.arrive(r.desk, "d3")

		silence, endSilence := context.WithCancel(r.Context())
		defer endSilence()
		r.link.Rewrite(func(answer []byte) []byte {
			<-silence.Done()
			return answer
		})
		_, err := r.Resend.ReplayWebhook(r.Context(), "mail", time.Now().Add(-time.Hour))
		r.ok(err)
		var subjects []string
		testbed.Until(r.T, "the items that do not need desk's server", func() bool {
			got, err := r.tryPull(usual)
			r.ok(err)
			for _, i := range got {
				wantText(r, i)
				subjects = append(subjects, i.subject)
			}
			r.ack(got)
			return len(subjects) >= 2
		})
		if slices.Sort(subjects); !slices.Equal(subjects, []string{"d3", "s1"}) || r.health().Backlog.Leased != 0 {
			r.Errorf("pulled %q, and the backlog is %+v", subjects, r.health().Backlog)
		}

		// Once the server refuses, each fails an attempt, as a callback would.
		r.link.Down()
		endSilence()
		testbed.Until(r.T, "both attempts have failed", func() bool {
			r.pull(usual, "")
			waiting := r.await(db.Waiting, 2)
			return !waiting[0].Due.IsZero() && !waiting[1].Due.IsZero()
		})
		if log := r.attempts(r.deliveries(db.Waiting)[0]); len(log) != 2 || !strings.Contains(log[1], "mail server") {
			r.Errorf("the attempts are %q", log)
		}
	})
}

func TestAReplayOfMailThatIsGoneComesWithoutItsText(t *testing.T) {
	t.Parallel()
	r := newRig(t, "imaphook.db").start("include_content: true")
	r.arrive(r.desk, "a")
	r.ack(r.pull(usual, "a#1"))
	r.desk.Remove("INBOX", r.desk.UIDs("INBOX")[0])
	r.ok(r.Resend.Replay(r.Context(), r.deliveries("")[0].ID))
	if body := r.waiting()("a#1")[0].body; !bytes.Contains(body, []byte(`"truncated":true`)) {
		t.Errorf("the body is %s", body)
	}
}

func TestAnErasedAccountsItemsAreNotHandedOut(t *testing.T) {
	onBothEngines(t, func(r *rig) {
		r.start().arrive(r.desk, "d1", "d2")
		held := r.pull(one, "d1#1")
		r.arrive(r.sales, "s1")
		desk := r.Catalog.Accounts.ByID("desk").Account()
		r.stop()
		command := r.command()
		r.ok(db.NewEraser(command.Store).Begin(r.Context(), db.Erasure{Account: desk}))
		command.pull(one, "s1#1")
		command.pull(usual, "")

		r.ok(command.Catalog.ContinueErasures(r.Context()))
		command.wantStale(held)(command.Pull.Ack(r.Context(), "mail", held.receipts()))
	})
}
