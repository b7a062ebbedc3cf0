package main

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

// daemon is the program under measurement.
type daemon struct {
	*testbed.Daemon
	t        *trial
	launched time.Time
}

// settings is a configuration file, with lists made by testbed.Account and testbed.Webhook.
type settings struct {
	top, accounts, webhooks []string
	// under is a command that runs the daemon, if any.
	under []string
}

// simple has one account and one webhook. More keys go to the account.
func simple(port int, box *testbed.Mailbox, to *receiver, more ...string) settings {
	return settings{accounts: []string{testbed.Account("desk", port, box, more...)}, webhooks: to.catchAll()}
}

// start runs a daemon on a new store, unless the settings name one, and waits until it is ready.
func (t *trial) start(s settings) *daemon {
	lines := slices.Concat(s.top, []string{"accounts:"}, s.accounts, []string{"webhooks:"}, s.webhooks)
	d := &daemon{Daemon: t.binary.Daemon(t, lines...), t: t}
	d.Under = s.under
	d.launch()
	return d
}

func (d *daemon) launch() {
	d.launched = time.Now()
	d.Launch()
	d.t.daemons = append(d.t.daemons, d.Daemon)
	d.t.until("/readyz", d.Ready)
}

func (d *daemon) stop() {
	d.dismiss()
	d.Stop()
}

// dismiss tells the trial that the daemon's end is no failure.
func (d *daemon) dismiss() {
	d.t.daemons = slices.DeleteFunc(d.t.daemons, func(other *testbed.Daemon) bool { return other == d.Daemon })
}

// age is the seconds since the latest launch.
func (d *daemon) age() float64 { return time.Since(d.launched).Seconds() }

// metric returns the value of a series such as `imaphook_accounts{state="running"}`.
func (d *daemon) metric(series string) int {
	_, page := d.Get("/metrics")
	for line := range strings.Lines(page) {
		if text, found := strings.CutPrefix(line, series+" "); found {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			d.t.check("read "+series, err)
			return int(value)
		}
	}
	d.t.Fatalf("no %s in the metrics: %.200s", series, page)
	return 0
}

func (d *daemon) watching() int { return d.metric(`imaphook_accounts{state="running"}`) }

func (d *daemon) unindexed() int { return d.metric("imaphook_unindexed_messages") }

func (d *daemon) awaitIndex() {
	d.t.until("the index", func() bool { return d.unindexed() == 0 })
}

// storeBytes is the size of the SQLite files, which are least after a stop.
func (d *daemon) storeBytes() (size float64) {
	paths, err := filepath.Glob(filepath.Join(d.Dir, "imaphook.db*"))
	d.t.check("list the store", err)
	for _, path := range paths {
		info, err := os.Stat(path)
		d.t.check("measure the store", err)
		size += float64(info.Size())
	}
	return size
}
