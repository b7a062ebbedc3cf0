package pull_test

import (
	"testing"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/pull"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestAPauseKeepsItemsUntilTheResume(t *testing.T) {
	onBothEngines(t, func(r *rig) {
		r.start().arrive(r.desk, "a")
		held := r.pull(usual, "a#1")
		r.ok(r.Catalog.SetActive(r.Context(), "mail", false))
		r.arrive(r.desk, "b")
		page, err := r.Pull.Pull(r.Context(), "mail", usual)
		r.ok(err)
		if !page.Paused || len(page.Items) > 0 {
			r.Errorf("in a pause the page is %+v", page)
		}
		r.ack(held)

		expect := r.waiting()
		r.ok(r.command().Catalog.SetActive(r.Context(), "mail", true))
		expect("b#1")
	})
}

func TestAPullOnAnyNodeIsWoken(t *testing.T) {
	t.Parallel()
	r := newRig(t, shared.Postgres(t).NewDatabase(t)).start("ordered: true")
	parts, _ := r.startNode()
	nodes := []*rig{r, r.through(parts)}
	for i, node := range nodes {
		for _, box := range []*testbed.Mailbox{r.desk, r.sales} {
			expect := node.waiting()
			r.arrive(box, "first", "second")
			first := expect("first#1")
			expect = node.waiting()
			nodes[1-i].ack(first)
			node.ack(expect("second#1"))
		}
	}
}

func TestACommandPullsBesideADaemonAndWithoutOne(t *testing.T) {
	onBothEngines(t, func(r *rig) {
		r.start("include_content: true", "after_delivery: {move_to: Done}").desk.Create("Done")
		command := r.command()
		expect := command.waiting()
		r.arrive(r.desk, "a")
		given := expect("a#1")

		expect = r.waiting()
		command.wantStale(nil)(command.Pull.Release(r.Context(), "mail", given.receipts()))
		command.ack(expect("a#1"))
		testbed.Until(r.T, "the daemon has moved it", func() bool { return len(r.desk.UIDs("Done")) == 1 })

		// No daemon has seen the file in which the webhook is ordered.
		r.arrive(r.desk, "b", "c")
		r.stop()
		r.configure(testbed.PullWebhook("mail", "include_content: true", "ordered: true"))
		command = r.command()
		command.ack(command.pull(usual, "b#1"))
		command.ack(command.pull(usual, "c#1"))

		// The text of a replay is read from the mail server.
		command.ok(command.Resend.Replay(r.Context(), command.await(db.Delivered, 3)[0].ID))
		wantText(r, command.pull(pull.Request{Wait: pull.LongestWait}, "c#1")[0])
	})
}
