package daemon

import (
	"errors"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/routing"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestReloadRestartsOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.write("", r.desk(""), r.hook("first", "filter_subject: /./"))
	r.start()
	r.add("one")
	r.expect("first", "one")
	watch, queue := r.watcher("desk"), r.Pipeline.Queues.Queue(r.view("first").Number)

	r.write("", r.desk(""), r.hook("first", "filter_subject: /./"), r.hook("second", ""))
	r.reload()
	if r.watcher("desk") != watch || r.Pipeline.Queues.Queue(r.view("first").Number) != queue {
		t.Error("a new webhook restarted something else")
	}
	r.add("two")
	r.write("", r.desk("keepalive: 1m"), r.hook("first", "filter_subject: /./"), r.hook("second", ""))
	r.reload()
	if r.watcher("desk") == watch {
		t.Error("a changed account was not restarted")
	}
	r.add("three")
	r.expect("first", "one", "two", "three")
	r.expect("second", "two", "three")
	r.expectStates(event.AccountConnected, event.AccountRunning)
}

func TestBadFileKeepsWhatRuns(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.write("", r.desk(""), r.hook("all", ""))
	r.start()
	r.ok(os.WriteFile(r.path, []byte("accounts: ["), 0o600))
	r.reload()
	r.add("one")
	r.expect("all", "one")
	if _, metrics := r.get("/metrics"); !strings.Contains(metrics, "\nimaphook_config_reload_ok 0") {
		t.Error("the metrics do not show the refused reload")
	}
}

func TestReloadFollowsTopLevelKeys(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.mount = func(mux *http.ServeMux, _ *Parts) {
		mux.HandleFunc("/mounted", func(http.ResponseWriter, *http.Request) {})
	}
	r.write("", r.desk(""))
	r.start()
	address := r.Address
	if status, _ := r.get("/mounted"); status != http.StatusNotFound {
		t.Errorf("without api, a mounted route answers %d", status)
	}
	r.write(withAPI+"listen: off\nlog: {level: debug}\n", r.desk(""))
	r.reload()
	if status, _ := r.get("/mounted"); status != http.StatusOK {
		t.Errorf("with api, a mounted route answers %d", status)
	}
	if !strings.Contains(r.logged(), `needs a restart to take effect" key=listen`) || r.Catalog.Config().Listen != address {
		t.Error("listen did not stay as it was, with a warning")
	}
	r.Log.Debug("a detail")
	if !strings.Contains(r.logged(), "a detail") {
		t.Error("the log's level did not follow")
	}
}

func TestDormancyKeepsPositionAndBacklog(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.write("", r.desk(""), r.hook("all", "retry: ["+strings.Repeat("1s, ", 98)+"1h]"))
	r.start()
	r.expectStates(event.AccountConnected, event.AccountRunning)
	r.receiver.Down()
	r.add("owed")
	r.until("a delivery waits", func() bool { return r.view("all").Backlog.Waiting == 1 })
	r.refused(r.Catalog.PurgeAccount(t.Context(), "desk"), http.StatusConflict, "")

	r.write("", "")
	r.refused(r.command().Catalog.PurgeAccount(t.Context(), "desk"), http.StatusConflict, "")
	r.reload()
	r.restart()
	if r.health(r.Parts, "desk").State != health.Dormant || r.view("all").Condition != health.WebhookDormant || len(r.Catalog.Leftovers()) != 2 {
		t.Fatal("what left the file is not dormant")
	}
	r.receiver.Up()
	r.add("while dormant")
	r.write("", r.desk(""), r.hook("all", ""))
	r.reload()
	r.expect("all", "owed", "while dormant")
	r.expectStates(event.AccountConnected, event.AccountRunning, event.AccountStopped, event.AccountRunning)

	r.write("", "")
	r.reload()
	r.add("before the purge")
	command := r.command()
	r.ok(errors.Join(command.Catalog.PurgeAccount(t.Context(), "desk"), command.Catalog.PurgeWebhook(t.Context(), "all")))
	r.until("the daemon follows", func() bool { return len(r.Catalog.Leftovers()) == 0 })
	r.expectStates()
	r.write("", r.desk(""), r.hook("all", ""))
	r.reload()
	r.waitReady()
	r.add("afresh")
	r.expect("all", "owed", "while dormant", "afresh")
}

func TestPauseOutlastsReloadUnlessTheFileChanges(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	reloadWith := func(keys string, want bool) {
		t.Helper()
		r.write("", r.desk(""), r.hook("all", keys))
		r.reload()
		if r.view("all").Active != want {
			t.Fatalf("with %q, active is not %v", keys, want)
		}
	}
	r.write("", r.desk(""), r.hook("all", ""))
	r.start()
	r.ok(r.Catalog.SetActive(t.Context(), "all", false))
	reloadWith("timeout: 5s", false)
	reloadWith("active: false", false)
	reloadWith("active: true", true)
	reloadWith("active: false", false)
	r.ok(r.Catalog.SetActive(t.Context(), "all", true))
	r.restart()
	reloadWith("active: false", true)
}

func TestAnIDOfTheAPIIsRefusedInTheFile(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.write(private, r.desk(""), r.hook("all", ""))
	r.start()
	r.ok(second(r.Catalog.CreateWebhook(t.Context(), config.WebhookSpec{ID: "made", CallbackURL: r.receiver.URL("made")}, catalog.Vendor{})))
	r.refused(second(r.Catalog.CreateAccount(t.Context(), r.deskSpec("desk"), catalog.Terms{})), http.StatusConflict, "")
	r.write(private, "", r.hook("made", ""))
	r.reload()
	r.add("one")
	r.expect("all", "one")
	r.stop()
	if err := Run(t.Context(), r.file(), Options{}); !errors.Is(err, db.ErrTaken) || !strings.Contains(err.Error(), `webhook "made"`) {
		t.Errorf("start: %v", err)
	}
}

func TestStartIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.write("", r.desk(""))
	r.start()
	if err := Run(t.Context(), r.file(), Options{}); !errors.Is(err, db.ErrLocked) {
		t.Errorf("a second daemon: %v", err)
	}
	r.write("database: other.db\n", r.desk(""))
	if err := Run(t.Context(), r.file(), Options{}); err == nil || !strings.Contains(err.Error(), "set listen") {
		t.Errorf("a port in use: %v", err)
	}
	if _, err := os.Stat(r.file().Database); err == nil {
		t.Error("a store was made by a daemon that could not start")
	}
}

func TestNeedsFollowTheWebhooks(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	slow := r.hook("slow", "sync_period: 4h, filter_folder_added: Work, include_body: true")
	for period, other := range map[string]string{"1h0m0s": "sync_period: 1h, account: desk", "0s": "active: false"} {
		r.write("", r.desk(""), slow, r.hook("other", other))
		needs := routing.FileNeeds(r.file(), "desk")
		if needs.Period.String() != period || !slices.Equal(needs.Folders, []string{"Work"}) || !needs.Bodies || needs.AllHeaders {
			t.Errorf("with %s, needs are %+v", other, needs)
		}
	}
	r.write("", r.desk(""))
	r.start()
	r.write("", r.desk(""), r.hook("text", "include_body: true"))
	r.reload()
	r.box.Add("INBOX", testbed.Mail{Text: "the whole story"}.Bytes())
	if body := r.receiver.Wait("text", 1)[0].Body; !strings.Contains(string(body), "the whole story") {
		t.Errorf("a running watcher did not start to read bodies: %s", body)
	}
}
