package format

import (
	"slices"
	"testing"

	"github.com/imaphook/imaphook/event"
)

func TestEveryStatusHasItsVerdict(t *testing.T) {
	for _, f := range All() {
		for status := range 1000 {
			want := Retry
			switch {
			case status == 200, status > 200 && status < 300 && f.Name != "aurinko":
				want = Done
			case status == 400 && f.Name == "comapi", status == 403 && f.Name == "postmark", status == 406 && f.Name == "mailgun",
				f.Name == "slack" && slices.Contains([]int{400, 403, 404, 410}, status):
				want = Refused
			case status == 410 && f.Name == "standard":
				want = Disable
			case status == 422 && f.Name == "aurinko":
				want = End
			}
			if got := f.VerdictOf(status); got != want {
				t.Errorf("%s: status %d has verdict %d, want %d", f.Name, status, got, want)
			}
		}
	}
}

func TestEveryNameComesFromSomeEventAndNoOtherDoes(t *testing.T) {
	filed := &event.Message{Folders: []event.Folder{{Name: "INBOX"}}}
	for _, f := range All() {
		var names []string
		for _, kind := range event.Types() {
			variants := []event.Event{{Message: filed}, {Message: &event.Message{Outgoing: true}}}
			if kind == event.MessageBounced || kind == event.MessageDelivered || kind == event.MessageRead {
				variants = []event.Event{{Message: filed, Report: &event.Report{}}, {Message: filed, Report: &event.Report{Status: "5.4.7"}}}
			}
			for _, e := range variants {
				if name := f.EventName(kind, &e); name != "" {
					names = append(names, name)
				}
			}
		}
		slices.Sort(names)
		if got, want := slices.Compact(names), slices.Sorted(slices.Values(f.Events)); !slices.Equal(got, want) {
			t.Errorf("%s gives %v, and offers %v", f.Name, got, want)
		}
	}
}

func TestArrivalIsNoChangeOfFolder(t *testing.T) {
	for _, f := range []*Format{&aurinko, &missive} {
		if name := f.EventName(event.FolderAdded, &event.Event{Message: &event.Message{}, Arrival: true}); name != "" {
			t.Errorf("%s calls it %s", f.Name, name)
		}
	}
}
