package health

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
)

// Verdict is how an account, a webhook, the store or the daemon is doing. It is
// its most urgent Finding, and has no Cause when there is nothing to tell.
type Verdict struct {
	Finding
	Others []Finding `json:"others,omitempty" doc:"Whatever else needs attention, the most urgent first"`
}

// Finding is one thing that an operator should know.
type Finding struct {
	Urgency Urgency `json:"urgency" enum:"broken,impaired,pending,healthy,unused"`
	// Label names it in a word or two.
	Label string    `json:"label"`
	Cause string    `json:"cause,omitempty"`
	Since time.Time `json:"since,omitzero"`
	Fix   string    `json:"fix,omitempty" doc:"What to do"`
	// Inherited is set if it only follows from the verdict on the daemon or the store.
	Inherited bool `json:"-"`
}

// Findings returns those that have a Cause, the most urgent first.
func (v Verdict) Findings() []Finding {
	return slices.DeleteFunc(append([]Finding{v.Finding}, v.Others...), func(f Finding) bool { return f.Cause == "" })
}

// findings are gathered in any order.
type findings []Finding

func (f *findings) add(u Urgency, label, cause string, since time.Time, fix string) {
	*f = append(*f, Finding{Urgency: u, Label: label, Cause: cause, Since: since, Fix: fix})
}

// inherit adds what keeps every account and webhook of a daemon from working.
func (f *findings) inherit(running bool, fault trouble) {
	if !running {
		*f = append(*f, Finding{Broken, "stopped", noDaemon, time.Time{}, startDaemon, true})
	} else if fault.Cause != "" {
		*f = append(*f, Finding{Broken, "database failing", "the database is failing, so mail waits", fault.Since, mendStore, true})
	}
}

// verdict is healthy, under that label, if nothing was found.
func (f findings) verdict(healthy string) Verdict {
	if len(f) == 0 {
		return Verdict{Finding: Finding{Urgency: Healthy, Label: healthy}}
	}
	slices.SortStableFunc(f, func(a, b Finding) int { return cmp.Compare(a.Urgency, b.Urgency) })
	return Verdict{f[0], f[1:]}
}

const (
	noDaemon    = "no daemon is running"
	startDaemon = "start 'imaphook run'; mail waits on its server until then"
	mendStore   = "mend the database; imaphook keeps trying, and mail waits on its server"
	fitFile     = "change it through the API, or put back what it needs in the file"

	// listedFindings bounds those about the folders of an account, or the accounts of a webhook.
	listedFindings = 20
	// failingStreak is how many attempts in a row must fail for that to be trouble.
	failingStreak = 3
	// longestWait is how old an event may grow before its delivery is late.
	longestWait = time.Hour
)

func dormant(kind db.Kind, id string, since time.Time) Verdict {
	return Verdict{Finding: Finding{
		Urgency: Unused, Label: "dormant", Cause: "it has left the file", Since: since,
		Fix: fmt.Sprintf("put it back, or erase it with 'imaphook purge --%s %s'", kind, id),
	}}
}

// judgeAccount adds what an account's health shows to what is already found.
func judgeAccount(found findings, h Health) Verdict {
	switch h.State {
	case Starting:
		found.add(Pending, string(h.State), "", time.Time{}, "")
	case Invalid:
		found.add(Broken, string(h.State), h.Error, h.Since, "give it new credentials: in the file, or else through the API, the console or a connect link")
	case Failing:
		found.add(Broken, string(h.State), h.Error, h.Since, "it is tried again, and catches up when that succeeds; 'imaphook check' tries the login")
	case Stopped:
		if h.Error != "" {
			found.add(Broken, string(Failing), "when it was last watched: "+h.Error, h.Since, "'imaphook check' tries the login")
		}
	}
	if h.Warning != "" && h.State == Running {
		found.add(Impaired, "folders not listed", h.Warning, h.ImpairedSince,
			"it is asked again with every poll; if this lasts, look on the server for a broken or shared folder")
	}
	troubled := 0
	for _, f := range h.Folders {
		if f.Error == "" && f.Warning == "" {
			continue
		}
		troubled++
		switch {
		case troubled > listedFindings:
		case f.Error != "":
			found.add(Impaired, "folder closed", fmt.Sprintf("the folder '%s' will not open: %s", f.Name, f.Error), h.ImpairedSince,
				"mend it on the server, or name it in exclude_folders")
		default:
			found.add(Impaired, "mail late", fmt.Sprintf("mail in the folder '%s' is late: %s", f.Name, f.Warning), h.ImpairedSince,
				"it is tried again; if this lasts, look at that folder in a mail program")
		}
	}
	if troubled > listedFindings {
		found.add(Impaired, "folders", fmt.Sprintf("in all, %d folders are in trouble", troubled), h.ImpairedSince, "")
	}
	return found.verdict(string(Running))
}

// usualActionDelay is how long an action may be owed before that is worth a word.
const usualActionDelay = 10 * time.Second

func (f *findings) addActions(a Actions, allowed bool) {
	owed := fmt.Sprintf("%d action(s) are yet to flag or move their message", a.Owed)
	switch {
	case a.Owed == 0:
	case !allowed:
		f.add(Impaired, "actions owed", owed+", and the account does not allow changes", a.Oldest, "set allow_changes: true on it")
	case a.Cause != "":
		f.add(Impaired, "actions owed", owed+": "+a.Cause, a.Oldest, "each is tried again: a webhook's until it is done, and one from the API 20 times")
	case time.Since(a.Oldest) > usualActionDelay:
		f.add(Pending, "actions owed", owed, a.Oldest, "")
	}
	if a.Failed > 0 {
		f.add(Impaired, "actions failed", fmt.Sprintf("in the last hour, %d action(s) could not be done in full: %s", a.Failed, a.Failure), time.Time{},
			"GET /api/v1/actions?state=failed lists them; 'imaphook check' shows what the server cannot do for a webhook")
	}
}

// addRestart tells of a watcher or queue that has ended unexpectedly, if r is one.
func (f *findings) addRestart(what string, r background.Restart) {
	const fix = "nothing is lost; if it happens again, report it with the daemon's log"
	switch {
	case r.Cause == "":
	case r.Running:
		f.add(Impaired, "restarted", fmt.Sprintf("its %s ended unexpectedly, and was started again: %s", what, r.Cause), r.Since, fix)
	default:
		f.add(Broken, "restarting", fmt.Sprintf("its %s keeps ending, and is started again within a minute: %s", what, r.Cause), r.Since, fix)
	}
}

// judgeWebhook is judgeAccount for a defined webhook.
func judgeWebhook(found findings, w *Webhook, streak int, outage trouble) Verdict {
	label, resume := strings.ReplaceAll(string(w.Condition), "_", " "), "'imaphook resume "+w.ID+"'"
	const seeAttempts = "mend the receiver; 'imaphook deliveries --webhook %s' shows its answers"
	switch w.Condition {
	case db.Active:
	case db.Paused:
		cause := "it is paused, and its events wait"
		if w.Spec.Format == "contextio" {
			cause = "it is paused, and its events are skipped until it is resumed"
		}
		found.add(Pending, label, cause, w.Since, resume+" starts it again")
	case db.AwaitingHandshake:
		found.add(Broken, label, cmp.Or(w.Reason, "its receiver has not shaken hands"), w.Since, "have the receiver answer its format's handshake; events wait")
	case db.Failing:
		found.add(Broken, label, w.Reason, w.Since, fmt.Sprintf(seeAttempts, w.ID))
	default:
		found.add(Broken, label, w.Reason, w.Since, "mend the receiver, then run "+resume)
	}
	switch {
	case w.Spec.Pull:
		found.addUnfetched(w, streak)
	case w.Down && w.Active:
		found.add(Broken, "receiver down", "its receiver is down: "+outage.Cause, outage.Since,
			"bring it back, or correct callback_url; it is being probed, and gets its backlog when it answers")
	case w.Condition == db.Active && streak >= failingStreak && w.Backlog.Waiting > w.Backlog.Held:
		found.add(Impaired, "retrying", fmt.Sprintf("its last %d attempts failed", streak), w.Backlog.Oldest, fmt.Sprintf(seeAttempts, w.ID))
	case w.Condition == db.Active && w.Backlog.Held == 0 && w.Backlog.Waiting > 0 && time.Since(w.Backlog.Oldest) > longestWait:
		cure := "for a slow receiver, raise concurrency"
		if w.Spec.Pace != "" {
			cure = "its pace allows one request every " + w.Spec.Pace + ", so narrow its filters, or shorten that if the receiver allows"
		}
		found.add(Impaired, "behind", "it is owed "+deliveries(w.Backlog.Waiting, "")+", the earliest of an event over an hour old", w.Backlog.Oldest,
			"'imaphook deliveries --webhook "+w.ID+" --state waiting' shows why; "+cure)
	}
	for _, f := range w.Failures[:min(len(w.Failures), listedFindings)] {
		fix := "mend the account, and it catches up"
		if w.Spec.AutoResume != nil && !*w.Spec.AutoResume {
			fix = "mend the account, then run " + resume
		}
		found.add(Impaired, "failure", fmt.Sprintf("it has a failure on the account %s: %s", f.AccountID, f.Reason), f.Since, fix)
	}
	if len(w.Failures) > listedFindings {
		found.add(Impaired, "failure", fmt.Sprintf("in all, %d accounts cannot be watched for it", len(w.Failures)), time.Time{}, "")
	}
	if w.Backlog.Held > 0 {
		found.add(Impaired, "holding", "it holds "+deliveries(w.Backlog.Held, ""), w.Backlog.Oldest, resume+" sends what is held")
	}
	found.addRefusals(w)
	if dead := w.Backlog.Dead - w.Backlog.Refused; dead > 0 {
		found.add(Impaired, "dead deliveries", "it has "+deliveries(dead, "dead "), time.Time{},
			"'imaphook replay --webhook "+w.ID+"' tries again")
	}
	return found.verdict(string(db.Active))
}

func deliveries(n int64, kind string) string {
	if n == 1 {
		return "1 " + kind + "delivery"
	}
	return fmt.Sprintf("%d %sdeliveries", n, kind)
}
