package pipeline

import (
	"io"
	"slices"
	"testing"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
)

func TestEachAccountEventIsSentOnce(t *testing.T) {
	var state checkupState
	healthy := imapwatch.Status{Ready: true}
	failing := imapwatch.Status{Ready: true, Err: io.EOF}
	refused := imapwatch.Status{Ready: true, Err: io.EOF, Invalid: true}
	for i, step := range []struct {
		status        imapwatch.Status
		down, changed bool
		events        []event.Type
	}{
		{status: healthy, changed: true, events: []event.Type{event.AccountConnected, event.AccountRunning}},
		{status: healthy},
		{status: failing, changed: true},
		{status: failing, down: true, changed: true, events: []event.Type{event.AccountSyncError}},
		{status: refused, down: true, changed: true, events: []event.Type{event.AccountInvalid}},
		{status: failing, down: true, changed: true},
		{status: healthy, changed: true, events: []event.Type{event.AccountRunning}},
	} {
		change, changed := state.advance(db.Account{}, step.status, step.down)
		var events []event.Type
		for _, e := range change.Entries {
			events = append(events, e.Type)
		}
		if changed != step.changed || !slices.Equal(events, step.events) {
			t.Errorf("step %d: changed %t with %v, want %t with %v", i, changed, events, step.changed, step.events)
		}
	}
}
