package main

import (
	"crypto/rand"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

const (
	tenantsSetup = "Each good account has a webhook that takes its files inline, and all accounts share one that takes their content. " +
		"Each good account gets a message every 5 s, one in five with a file of 200 KB. A delay lasts until both callbacks have come. " +
		badTenantsSetup + " The daemon may use 512 MiB."

	apiSecret      = "the-secret-of-the-benchmarks-api"
	tenantInterval = 5 * time.Second
)

func tenants(t *trial, size int) {
	// Sessions get a process each. Where they share one, Dovecot tells some of new mail only after 30 s.
	server, pg := testbed.Dovecot(t), testbed.DurablePostgres(t)
	for _, engine := range []string{"SQLite", "PostgreSQL"} {
		for _, withBad := range []bool{false, true} {
			var store []string
			if engine == "PostgreSQL" {
				store = postgresStore(t, pg)
			}
			label := engine + ", alone"
			if withBad {
				label = engine + ", with the bad accounts"
			}
			measureTenants(t, label, server, size, store, withBad)
		}
	}
}

func measureTenants(t *trial, label string, server *testbed.Server, size int, store []string, withBad bool) {
	own, shared := newReceiver(t), newReceiver(t)
	boxes, list := mailboxes(t, server, size)
	s := settings{
		top:      append(store, "api: {key: admin, secret: "+apiSecret+"}"),
		accounts: list,
		webhooks: []string{testbed.Webhook("all", shared.url, "include_content: true")},
		under:    []string{testbed.Tool(t, "prlimit"), "--data=" + strconv.Itoa(512*mib)},
	}
	for _, box := range boxes {
		s.webhooks = append(s.webhooks, testbed.Webhook(box.User, own.url, "account: "+box.User, "include_files: inline"))
	}
	bad := &badTenants{t: t}
	if withBad {
		bad.configure(server, own, &s)
	}
	d := t.start(s)
	cluster{d}.awaitWatching(len(s.accounts))
	d.awaitIndex()
	stopBad := bad.start(d)

	rounds := brief(t, 15)
	whole, ours := make([]time.Duration, size*rounds), make([]time.Duration, size*rounds)
	var running sync.WaitGroup
	for i, box := range boxes {
		idler := examine(t, server, box, "INBOX")
		idler.send("IDLE")
		idler.skipTo("+ ")
		running.Go(func() {
			defer idler.conn.Close()
			t.sleep(tenantInterval + tenantInterval*time.Duration(i)/time.Duration(size))
			tick := time.Tick(tenantInterval)
			for round := range rounds {
				serial := round*size + i
				box.Deliver(tenantMail(serial, goodFileSize(i+round)))
				appended := time.Now()
				idler.skipTo(" EXISTS")
				noticed := time.Now()
				whole[serial] = max(own.await(serial).Sub(appended), shared.await(serial).Sub(appended))
				ours[serial] = whole[serial] - noticed.Sub(appended)
				<-tick
			}
		})
	}
	running.Wait()
	t.record(label+": append to callbacks, median, ms", percentile(whole, 50))
	t.record(label+": append to callbacks, p99, ms", percentile(whole, 99))
	t.record(label+": the server's IDLE notice to callbacks, p99, ms", percentile(ours, 99))
	t.record(label+": peak memory, MiB", d.peak())
	stopBad()
	d.stop()
	for _, box := range boxes {
		box.Close()
	}
}

func goodFileSize(n int) int {
	if n%5 == 0 {
		return 200_000
	}
	return 0
}

// tenantMail returns a message that has a file of random bytes, unless its size is zero.
func tenantMail(serial, fileSize int) []byte {
	m := testbed.Mail{Subject: fmt.Sprint(serialMark, serial, " of a tenant")}
	if fileSize > 0 {
		content := make([]byte, fileSize)
		_, _ = rand.Read(content) // It never fails.
		m.Files = []testbed.File{{Name: "scan.pdf", Content: content}}
	}
	return m.Bytes()
}
