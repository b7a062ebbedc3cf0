package main

import (
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

const (
	postgresSetup = "A burst is spread over ten accounts, each with its own webhook. An event counts once it is delivered, " +
		"and the time includes Dovecot's delay. PostgreSQL has its default settings, fsync included. " +
		"All nodes share this machine, so three show the cost of sharing, not the gain."
	postgresIdleSetup = "Three nodes share the accounts, and part of the load is theirs, whatever they hold. " + idleSetup

	// statisticsLag is how late PostgreSQL may count what a session did.
	statisticsLag = 11 * time.Second
)

func postgres(t *trial, size int) {
	const accounts = 10
	server, pg, message := testbed.Dovecot(t, testbed.WithPackedMail()), testbed.DurablePostgres(t), numbered(1)
	share := (size + accounts - 1) / accounts
	events := share * accounts
	through := func(label string, nodes int) {
		var s settings
		var boxes []*testbed.Mailbox
		to := newReceiver(t)
		for n := range accounts {
			box := stage(t, server, share, func(i int) []byte { return message(n*share + i) })
			boxes = append(boxes, box)
			s.accounts = append(s.accounts, testbed.Account(box.User, server.Port, box, skipStaging))
			s.webhooks = append(s.webhooks, testbed.Webhook(box.User, to.url, "account: "+box.User))
		}
		c := startCluster(t, pg, nodes, s)
		ours, theirs, began := c.cpu(), familyCPU(t, pg.PID()), time.Now()
		for _, box := range boxes {
			release(box)
		}
		_, last := to.awaitAll(events)
		t.record(label+": events/s", perSecond(events, last.Sub(began)))
		t.record(label+": daemon CPU per event, µs", microsEach(events, c.cpu()-ours))
		t.record(label+": PostgreSQL CPU per event, µs", microsEach(events, familyCPU(t, pg.PID())-theirs))
		for _, d := range c {
			d.stop()
		}
	}
	through("One node", 1)
	through("Three nodes", 3)
}

func postgresIdle(t *trial, size int) {
	pg, to := testbed.DurablePostgres(t), newReceiver(t)
	boxes, list := crowd(t, size)
	c := startCluster(t, pg, 3, settings{accounts: list, webhooks: to.catchAll()})
	t.record("First start to shared accounts, s", c[0].age())

	window := brief(t, t.keepalive)
	t.sleep(window + statisticsLag)
	transactionsBefore, rowsBefore := pg.Activity(t)
	ours, theirs := c.cpu(), familyCPU(t, pg.PID())
	t.sleep(window)
	ours, theirs = c.cpu()-ours, familyCPU(t, pg.PID())-theirs
	transactions, rows := pg.Activity(t)

	t.record("Transactions/s", perSecond(int(transactions-transactionsBefore), window))
	t.record("Rows written/s", perSecond(int(rows-rowsBefore), window))
	t.record("PostgreSQL CPU, % of a core", percentOf(window, theirs))
	t.record("CPU of all daemons, % of a core", percentOf(window, ours))
	proveAwake(boxes, to)
}

// postgresStore makes a database, and returns the settings that name it.
func postgresStore(t *trial, pg *testbed.PG) []string {
	return []string{"database: " + pg.NewDatabase(t), "encryption_key: a-key-that-all-the-nodes-share-0123456789"}
}

// cluster is the daemons of one store.
type cluster []*daemon

// startCluster runs nodes on a new database, and waits until they have shared out the accounts.
func startCluster(t *trial, pg *testbed.PG, nodes int, s settings) (c cluster) {
	s.top = append(s.top, postgresStore(t, pg)...)
	for range nodes {
		c = append(c, t.start(s))
	}
	c.awaitWatching(len(s.accounts))
	return c
}

// awaitWatching waits until every account is watched, and no node has less than half a fair share.
func (c cluster) awaitWatching(accounts int) {
	c[0].t.until("the accounts to be shared out and watched", func() bool {
		total, least := 0, accounts
		for _, d := range c {
			n := d.watching()
			total, least = total+n, min(least, n)
		}
		return total == accounts && least >= accounts/len(c)/2
	})
}

func (c cluster) cpu() (used time.Duration) {
	for _, d := range c {
		used += d.cpu()
	}
	return used
}
