package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

// requestAction asks a daemon for an action, and returns its id.
func requestAction(t *testing.T, d *testbed.Daemon, messageID, action string) string {
	t.Helper()
	request, err := http.NewRequest(http.MethodPost, d.URL("/api/v1/messages/"+messageID+"/actions"), strings.NewReader(action))
	succeed(t, err)
	request.Header.Set("Authorization", "Bearer "+nodesAPISecret)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	succeed(t, err)
	defer response.Body.Close()
	var accepted struct{ ID, Detail string }
	succeed(t, json.NewDecoder(response.Body).Decode(&accepted))
	if response.StatusCode != http.StatusAccepted {
		t.Fatalf("%s gave %s: %s", action, response.Status, accepted.Detail)
	}
	return accepted.ID
}

func jobsWebhook(app *testbed.Receiver) string {
	return testbed.Webhook("jobs", app.URL("jobs"), "format: standard", "events: [job.successful, job.failed]", keepTrying)
}

// awaitJobs waits until the webhook jobs has heard of each action, and checks that each had one event of this type.
func awaitJobs(t *testing.T, app *testbed.Receiver, kind string, actions []string) {
	t.Helper()
	testbed.Until(t, "an event for every action", func() bool {
		events := map[string]string{}
		for _, call := range app.Accepted("jobs") {
			var job struct {
				Type string
				Data struct {
					EventID  string `json:"event_id"`
					ActionID string `json:"action_id"`
					Error    string
				}
			}
			call.Decode(t, &job)
			if earlier, told := events[job.Data.ActionID]; told && earlier != job.Data.EventID || job.Type != kind {
				t.Fatalf("got %+v, after %q for the same action; want one %s", job, earlier, kind)
			}
			events[job.Data.ActionID] = job.Data.EventID
		}
		return !slices.ContainsFunc(actions, func(id string) bool { return events[id] == "" })
	})
}

// configureForRequests gives a desk the API and the webhook jobs.
func (d *desk) configureForRequests(accounts ...string) {
	d.Configure(slices.Concat([]string{"api: {secret: " + nodesAPISecret + "}", "accounts:"}, accounts,
		[]string{"webhooks:", testbed.Webhook("app", d.app.URL("app"), "format: standard", "events: [message.created]"), jobsWebhook(d.app)})...)
}

// nextMessage adds a mail to INBOX, and returns its message_id.
func (d *desk) nextMessage() (id string) {
	d.mail("INBOX", 1)
	d.Until("the callback", func() bool {
		for _, call := range d.app.Accepted("app") {
			var e fleetEvent
			call.Decode(d.t, &e)
			if e.Data.Message.Subject == d.sent[len(d.sent)-1] {
				id = e.Data.Message.ID
			}
		}
		return id != ""
	})
	return id
}

func TestKillsWhileRequestedActionsAreDone(t *testing.T) {
	t.Parallel()
	for name, capability := range map[string]string{"MOVE": "IMAP4rev1 IDLE UIDPLUS MOVE", "COPY": "IMAP4rev1 IDLE UIDPLUS"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random, d := seeded(t), newDesk(t, testbed.Dovecot(t, testbed.WithCapability(capability)))
			d.configureForRequests(testbed.Account("desk", d.link.Port, d.box, "allow_changes: true", "exclude_folders: [Hidden]"))
			owners := d.box.Add("INBOX", testbed.Mail{Subject: "the owner's"}.Bytes(), testbed.Flagged(`\Deleted`))
			d.link.Delay(time.Millisecond)
			d.Start()
			var actions []string
			for range *crashKills / 5 {
				id, before := d.nextMessage(), len(d.link.Sent())
				for _, action := range []string{
					`{"add_flags": ["\\Seen", "\\Flagged"], "move_to": "Hidden"}`, `{"remove_flags": ["\\Flagged"], "move_to": "Done"}`, `{"add_flags": ["Handled"]}`,
				} {
					actions = append(actions, requestAction(t, d.Daemon, id, action))
				}
				// Each kill comes just after the first or the second of some command.
				command, nth := []string{" SELECT ", " STORE ", " UID " + name + " "}[random.IntN(3)], 1+random.IntN(2)
				d.Until(command, func() bool { return strings.Count(d.link.Sent()[before:], command) >= nth })
				d.Kill()
				d.Start()
			}
			awaitJobs(t, d.app, "job.successful", actions)
			moved := d.box.UIDs("Done")
			got, want := fmt.Sprint(d.box.UIDs("INBOX"), len(d.box.UIDs("Hidden")), len(moved)), fmt.Sprint([]uint32{owners}, 0, len(d.sent))
			if got != want {
				t.Errorf("INBOX's UIDs and the counts of Hidden and Done are %s, want %s", got, want)
			}
			for _, uid := range moved {
				if flags := d.box.Flags("Done", uid); !slices.Equal(flags, []string{"Handled", `\Seen`}) {
					t.Errorf("UID %d of Done has the flags %q", uid, flags)
				}
			}
		})
	}
}

func TestTheRequestsOfADormantAccountFail(t *testing.T) {
	t.Parallel()
	d := newDesk(t, testbed.Memory(t))
	d.configureForRequests(testbed.Account("desk", d.link.Port, d.box, "allow_changes: true"))
	d.Start()
	id := d.nextMessage()
	d.link.Down()
	action := requestAction(t, d.Daemon, id, `{"move_to": "Done"}`)
	if owed := gauge(t, d.Daemon, "imaphook_owed_actions"); owed != 1 {
		t.Errorf("the metric counts %d actions", owed)
	}
	d.configureForRequests()
	d.Reload()
	awaitJobs(t, d.app, "job.failed", []string{action})
}

func TestAnyNodeTakesRequestsForAnyAccount(t *testing.T) {
	f := newFleet(t, shared.Dovecot(t), shared.Postgres(t).NewDatabase(t), 4*time.Second, 2)
	f.accountKeys = []string{"allow_changes: true"}
	f.hook("new")
	f.webhooks = append(f.webhooks, jobsWebhook(f.app))
	nodes := f.start(2)
	f.settle(nodes...)
	f.sendToAll()
	f.expectAll("new")
	var actions []string
	requestForAll := func(node *testbed.Daemon, action string) {
		for _, e := range f.events("new") {
			actions = append(actions, requestAction(t, node, e.Data.Message.ID, action))
		}
	}
	requestForAll(nodes[0], `{"add_flags": ["\\Seen", "\\Flagged"], "move_to": "Later"}`)
	requestForAll(nodes[1], `{"remove_flags": ["\\Flagged"]}`)
	awaitJobs(t, f.app, "job.successful", actions)

	// A node that dies just after it has stored an action tells no other of it.
	key := event.Secret(strings.TrimPrefix(nodesKey, "encryption_key: "))
	store, err := db.Open(t.Context(), db.Options{Location: f.database, EncryptionKey: key})
	succeed(t, err)
	defer store.Close()
	m, err := store.Message(t.Context(), f.events("new")[0].Data.Message.ID)
	succeed(t, err)
	untold, err := store.ActionLog().Request(t.Context(), m.Key, db.Action{AddFlags: []string{`\Seen`}}, 1)
	succeed(t, err)
	awaitJobs(t, f.app, "job.successful", []string{untold.ID})

	// The node that is killed leaves actions for its own account and for the other's.
	requestForAll(nodes[0], `{"move_to": "Done"}`)
	nodes[0].Kill()
	requestForAll(nodes[1], `{"add_flags": ["Handled"]}`)
	awaitJobs(t, f.app, "job.successful", actions)
	for i, box := range f.boxes {
		moved := box.UIDs("Done")
		if len(moved) != 1 || !slices.Equal(box.Flags("Done", moved[0]), []string{"Handled", `\Seen`}) || len(box.UIDs("Later")) > 0 {
			t.Errorf("the mailbox %d does not show all its actions", i)
		}
	}
}
