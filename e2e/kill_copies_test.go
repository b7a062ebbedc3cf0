package e2e

import (
	"bytes"
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

// parcel is a message with a file of random bytes. Its subject says which links are sent for it.
type parcel struct {
	subject     string
	uid         uint32
	source      [sha256.Size]byte
	file        [sha256.Size]byte
	id, linkURL string
	// owed has the webhooks that must get it, and got those that have accepted it.
	owed, got map[string]bool
}

// parcelReceiver checks that each callback has its whole message. It keeps no bodies, which are many and large.
type parcelReceiver struct {
	*httptest.Server
	t       *testing.T
	mu      sync.Mutex
	parcels map[string]*parcel
	// flaky has it refuse one callback in four.
	flaky *rand.Rand
}

func (r *parcelReceiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	webhook := strings.TrimPrefix(request.URL.Path, "/")
	if err != nil || webhook == "doomed" {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	if err := testbed.CheckCallback(body); err != nil {
		r.t.Error(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	p, whole := r.read(webhook, body)
	switch {
	case !whole:
		r.t.Errorf("%s got less than a whole message: %.300q", webhook, body)
	case r.flaky != nil && r.flaky.IntN(4) == 0:
		w.WriteHeader(http.StatusInternalServerError)
	default:
		p.got[webhook] = true
	}
}

func (r *parcelReceiver) read(webhook string, body []byte) (p *parcel, whole bool) {
	if strings.HasSuffix(webhook, "raw") {
		if message, err := mail.ReadMessage(bytes.NewReader(body)); err == nil {
			p = r.parcels[message.Header.Get("Subject")]
		}
		return p, p != nil && sha256.Sum256(body) == p.source
	}
	var callback struct {
		Message struct {
			carried
			ID string `json:"message_id"`
		} `json:"message_data"`
	}
	err := json.Unmarshal(body, &callback)
	m := callback.Message
	if p = r.parcels[m.Subject]; err != nil || p == nil || m.Truncated || len(m.Files) != 1 {
		return nil, false
	}
	p.id = m.ID
	switch webhook {
	case "inline", "sent-inline":
		return p, sha256.Sum256(m.Files[0].Content) == p.file && strings.Contains(m.Content.Text, p.subject)
	case "text":
		return p, len(m.Bodies) == 1 && strings.Contains(m.Bodies[0].Content, p.subject)
	}
	p.linkURL = m.SourceURL
	return p, p.linkURL != ""
}

// inspect lets a test read or change the parcels.
func (r *parcelReceiver) inspect(use func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	use()
}

// depot is one or two daemons that copy, send and purge mail.
type depot struct {
	t          *testing.T
	random     *rand.Rand
	nodes      []*testbed.Daemon
	app        *parcelReceiver
	box, guest *testbed.Mailbox
	link       *testbed.Link
	store      *sql.DB
	// parcels are those of box, in order.
	parcels  []*parcel
	requests sync.WaitGroup
	// cutShort is the id of each unfinished copy that was in the store just after a kill.
	cutShort map[int64]bool
}

func newDepot(o *office) *depot {
	t, server := o.t, shared.Dovecot(o.t)
	d := &depot{t: t, random: seeded(t), box: o.box, guest: server.NewMailbox(t), link: o.link, cutShort: map[int64]bool{}}
	d.app = &parcelReceiver{t: t, parcels: map[string]*parcel{}, flaky: rand.New(rand.NewPCG(d.random.Uint64(), 0))}
	d.app.Server = httptest.NewServer(d.app)
	t.Cleanup(d.app.Close)
	d.link.Delay(time.Millisecond)
	for id, keys := range map[string][]string{
		"raw":         {"format: raw"},
		"inline":      {"include_files: inline", "include_content: true"},
		"text":        {"include_body: true"},
		"lasting":     {"include_files: link", "filter_subject: lasting"},
		"brief":       {"include_files: link", "filter_subject: brief", "link_lifetime: 1s"},
		"sent-raw":    {"format: raw", "filter_subject: nothing"},
		"sent-inline": {"include_files: inline", "include_content: true", "filter_subject: nothing"},
	} {
		o.webhooks = append(o.webhooks, testbed.Webhook(id, d.app.URL+"/"+id, append(keys, "account: desk", keepTrying)...))
	}
	file := o.file(withAPI, "allow_private_networks: true", "lease: 2s")
	o.Configure(file...)
	d.nodes = []*testbed.Daemon{o.Start()}
	if o.onPostgres() {
		d.nodes = append(d.nodes, shared.Binary(t).Daemon(t, file...).Start())
	}
	d.store = o.openStore()
	t.Cleanup(func() { d.store.Close() })
	return d
}

func (d *depot) anyNode() *testbed.Daemon { return d.nodes[d.random.IntN(len(d.nodes))] }

// soon sleeps for a random moment, which decides how the work and the kill fall together.
func (d *depot) soon(within time.Duration) { time.Sleep(time.Duration(d.random.Int64N(int64(within)))) }

func (d *depot) newMail(subject string, size int) (source, file []byte) {
	file = make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(subject))).Read(file) // It cannot fail.
	return testbed.Mail{Subject: subject, Text: "About " + subject, Files: []testbed.File{{Name: "scan.pdf", Content: file}}}.Bytes(), file
}

// deliver brings a parcel whose file has this size. Each kind other than "plain" is a webhook that links to it.
func (d *depot) deliver(kind string, size int) *parcel {
	subject := fmt.Sprint(kind, " ", len(d.parcels))
	source, file := d.newMail(subject, size)
	p := &parcel{
		subject: subject, source: sha256.Sum256(source), file: sha256.Sum256(file),
		owed: map[string]bool{"raw": true, "inline": true, "text": true, kind: kind != "plain"}, got: map[string]bool{},
	}
	d.app.inspect(func() { d.app.parcels[subject] = p })
	d.parcels = append(d.parcels, p)
	p.uid = d.box.Add("INBOX", source)
	return p
}

// idOf returns a parcel's message id, or "" if no callback has told it yet.
func (d *depot) idOf(p *parcel) (id string) {
	d.app.inspect(func() { id = p.id })
	return id
}

// ask makes a request of the API and leaves its answer unread until ctx ends. A kill may cut it short.
func (d *depot) ask(ctx context.Context, url, method, body string) (status int) {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		d.t.Error(err)
		return 0
	}
	request.Header.Set("Authorization", "Bearer "+nodesAPISecret)
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0
	}
	context.AfterFunc(ctx, func() { response.Body.Close() })
	return response.StatusCode
}

func (d *depot) meanwhile(ctx context.Context, method, path string) {
	url := d.anyNode().URL(path)
	d.requests.Go(func() { d.ask(ctx, url, method, "") })
}

// sendOlder sends a large parcel, which is still in the mailbox, to the webhooks that have missed it.
func (d *depot) sendOlder(ctx context.Context) {
	p := d.parcels[d.random.IntN(len(d.parcels))|1] // Every second one is large.
	id := d.idOf(p)
	if id == "" {
		return
	}
	for _, webhook := range []string{"sent-raw", "sent-inline", "doomed"} {
		url := d.anyNode().URL("/api/v1/webhooks/" + webhook + "/send?message_ids=" + id)
		d.requests.Go(func() {
			if d.ask(ctx, url, http.MethodPost, "") == http.StatusOK && webhook != "doomed" {
				d.app.inspect(func() { p.owed[webhook] = true })
			}
		})
	}
}

// addDoomed makes an account and a webhook that takes no callback, unless they are there or are still being purged.
func (d *depot) addDoomed(ctx context.Context) {
	d.ask(ctx, d.anyNode().URL("/api/v1/accounts"), http.MethodPost, fmt.Sprintf(
		`{"id": "guest", "imap": {"host": "127.0.0.1", "port": %d, "tls": "none", "username": %q, "password": %q}}`, d.link.Port, d.guest.User, d.guest.Password))
	d.ask(ctx, d.anyNode().URL("/api/v1/webhooks"), http.MethodPost, fmt.Sprintf(
		`{"id": "doomed", "callback_url": %q, "include_files": "link", "include_header": true}`, d.app.URL+"/doomed"))
}

var purgePaths = []string{"/api/v1/webhooks/doomed", "/api/v1/accounts/guest?purge=true"}

// round starts copies, sends, downloads and perhaps a purge, and kills a node in their midst.
func (d *depot) round() {
	ctx, hangUp := context.WithCancel(d.t.Context())
	defer hangUp()
	d.addDoomed(ctx)
	// A callback shows that the nodes have taken up the work. From then on, only the store has this parcel.
	small := d.deliver("plain", 1000)
	testbed.Until(d.t, "a callback for "+small.subject, func() bool { return d.idOf(small) != "" })
	d.box.Remove("INBOX", small.uid)

	if len(d.parcels) > 1 {
		d.meanwhile(ctx, http.MethodGet, "/2.0/accounts/desk/messages/"+d.idOf(d.parcels[len(d.parcels)-2])+"/source")
	}
	begun := maps.Clone(d.cutShort)
	guests, _ := d.newMail(small.subject, 1_200_000)
	d.guest.Add("INBOX", guests)
	large := d.deliver([]string{"plain", "plain", "brief", "lasting"}[d.random.IntN(4)], 1_000_000+d.random.IntN(2_000_000))
	d.sendOlder(ctx)
	d.sendOlder(ctx)
	if d.random.IntN(2) == 0 {
		d.soon(400 * time.Millisecond)
	} else {
		testbed.Until(d.t, "a copy to begin", func() bool { return d.noteUnfinished(begun) || d.idOf(large) != "" })
	}
	if d.random.IntN(2) == 0 {
		d.meanwhile(ctx, http.MethodDelete, purgePaths[d.random.IntN(len(purgePaths))])
		d.soon(30 * time.Millisecond)
	}
	victim := d.anyNode()
	if !victim.Running() {
		d.t.Fatalf("a node ended by itself:\n%s", victim.Log())
	}
	victim.Kill()
	hangUp()
	d.requests.Wait()
	d.wantNoBreach(brokenAtAnyTime)
	d.noteUnfinished(d.cutShort)
	victim.Launch()
	victim.Until("the node to serve", func() bool { status, _ := victim.Get("/healthz"); return status != 0 })
}

func (d *depot) count(rows string) (n int) {
	d.t.Helper()
	succeed(d.t, d.store.QueryRow("SELECT count(*) FROM "+rows).Scan(&n))
	return n
}

// noteUnfinished adds the unfinished copies to a set, and reports whether any was new to it.
func (d *depot) noteUnfinished(seen map[int64]bool) (anyNew bool) {
	rows, err := d.store.Query(`SELECT id FROM copies WHERE message = 0`)
	succeed(d.t, err)
	defer rows.Close()
	for rows.Next() {
		var id int64
		succeed(d.t, rows.Scan(&id))
		anyNew = anyNew || !seen[id]
		seen[id] = true
	}
	succeed(d.t, rows.Err())
	return anyNew
}

// The rules are stated by the deliveries and by what each webhook carries, and not by the store's own claims.
const (
	deliveriesOf = `deliveries d JOIN events e ON e.id = d.id / 1000000 JOIN webhooks w ON w.number = d.webhook `
	owedFor      = `SELECT 1 FROM ` + deliveriesOf + `WHERE d.state <> 'delivered' AND e.message = c.message AND w.id `
	linkedBy     = `SELECT 1 FROM ` + deliveriesOf + `WHERE e.message = c.message AND w.id `
	wholeCopy    = `SELECT 1 FROM copies c WHERE c.message = e.message AND c.size = (SELECT sum(octet_length(data)) FROM copy_chunks WHERE copy = c.id)`
	// Missed mail is read from the server at its first attempt.
	beingMade = `d.state <> 'delivered' AND (w.id NOT LIKE 'sent-%' OR EXISTS (SELECT 1 FROM attempts a WHERE a.delivery = d.id AND a.status > 0))`
)

var brokenAtAnyTime = map[string]string{
	"deliveries without their copy": deliveriesOf + `WHERE (w.id = 'lasting' OR w.id NOT IN ('text', 'doomed') AND ` + beingMade + `)
		AND NOT EXISTS (` + wholeCopy + `)`,
	"deliveries without their content": deliveriesOf + `WHERE w.id IN ('inline', 'text', 'sent-inline') AND ` + beingMade + `
		AND NOT EXISTS (SELECT 1 FROM contents c WHERE c.message = e.message)`,
	"contents that nothing needs": `contents c WHERE NOT EXISTS (` + owedFor + `IN ('inline', 'text', 'sent-inline', 'doomed'))`,
	// A purge that is cut short leaves its webhook paused, and perhaps links whose deliveries have gone.
	"copies that nothing needs or holds": `copies c WHERE account = (SELECT number FROM accounts WHERE id = 'desk')
		AND NOT EXISTS (` + owedFor + `<> 'text') AND NOT EXISTS (` + linkedBy + `IN ('lasting', 'brief'))
		AND NOT EXISTS (SELECT 1 FROM queues WHERE paused > 0) AND NOT EXISTS (SELECT 1 FROM copy_holds WHERE copy = c.id)`,
	"deliveries that were given up": deliveriesOf + `WHERE d.state IN ('dead', 'skipped') AND w.id <> 'doomed'`,
	"messages with two copies":      `(SELECT message FROM copies WHERE message <> 0 GROUP BY message HAVING count(*) > 1) twice`,
	"chunks without a copy":         `copy_chunks WHERE copy NOT IN (SELECT id FROM copies)`,
}

// leftOver is what must go once all has been delivered and purged, and the brief links have expired.
var leftOver = map[string]string{
	"deliveries that are owed": `deliveries WHERE state <> 'delivered'`,
	"copies without a link":    `copies c WHERE NOT EXISTS (` + linkedBy + `= 'lasting')`,
	"contents":                 `contents`,
	"claims on contents":       `content_uses`,
	"claims without a link":    `copy_uses WHERE webhook <> (SELECT number FROM webhooks WHERE id = 'lasting')`,
	"holds":                    `copy_holds`,
}

func (d *depot) breaches(rules map[string]string) (found []string) {
	for what, rows := range rules {
		if n := d.count(rows); n > 0 {
			found = append(found, fmt.Sprint(n, " ", what))
		}
	}
	return found
}

func (d *depot) wantNoBreach(rules map[string]string) {
	d.t.Helper()
	if found := d.breaches(rules); len(found) > 0 {
		d.logUndelivered()
		d.t.Fatalf("the store has %s", strings.Join(found, ", "))
	}
}

// logUndelivered helps to explain a failure.
func (d *depot) logUndelivered() {
	rows, err := d.store.Query(`SELECT w.id || ' ' || d.id || ' is ' || d.state || ' after ' || d.attempts || ' attempts: ' ||
		coalesce((SELECT error FROM attempts WHERE delivery = d.id AND number = d.attempts), '')
		FROM ` + deliveriesOf + `WHERE d.state <> 'delivered' AND w.id <> 'doomed' ORDER BY d.id LIMIT 20`)
	succeed(d.t, err)
	defer rows.Close()
	for rows.Next() {
		var line string
		succeed(d.t, rows.Scan(&line))
		d.t.Log(line)
	}
	succeed(d.t, rows.Err())
}

// settle finishes the purges, and waits until all has been delivered and nothing is left over.
func (d *depot) settle() {
	d.app.inspect(func() { d.app.flaky = nil })
	for _, path := range purgePaths {
		testbed.Until(d.t, "DELETE "+path, func() bool {
			status := d.ask(d.t.Context(), d.anyNode().URL(path), http.MethodDelete, "")
			return status == http.StatusNoContent || status == http.StatusNotFound
		})
	}
	var left []string
	defer func() {
		if len(left) > 0 {
			d.logUndelivered()
			d.t.Errorf("there are still %s", strings.Join(left, ", "))
		}
	}()
	testbed.Until(d.t, "the end of the work", func() bool {
		left = append(d.breaches(leftOver), d.missing()...)
		return len(left) == 0
	})
	d.wantNoBreach(brokenAtAnyTime)
}

func (d *depot) missing() (callbacks []string) {
	d.app.inspect(func() {
		for _, p := range d.parcels {
			for webhook, owed := range p.owed {
				if owed && !p.got[webhook] {
					callbacks = append(callbacks, fmt.Sprintf("no %q at %s", p.subject, webhook))
				}
			}
		}
	})
	return callbacks
}

func TestKillsDuringCopiesSendsAndPurges(t *testing.T) {
	t.Parallel()
	onBothEngines(t, func(t *testing.T, o *office) {
		d, kills := newDepot(o), max(*crashKills/20, 1)
		for range kills {
			d.round()
		}
		d.settle()

		d.link.Down() // The links must work without the mail server.
		linked, callbacks := 0, 0
		for _, p := range d.parcels {
			callbacks += len(p.got)
			if !p.owed["lasting"] {
				continue
			}
			linked++
			if status, source := d.anyNode().Get(linkPath(t, p.linkURL)); sha256.Sum256([]byte(source)) != p.source {
				t.Errorf("the link to %q answered %d with %d bytes", p.subject, status, len(source))
			}
		}
		t.Logf("%d kills, which found %d copies unfinished; %d messages, %d deliveries, %d copies kept for links",
			kills, len(d.cutShort), len(d.parcels), callbacks, linked)
	})
}
