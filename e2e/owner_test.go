package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

// stations are the folders that a message passes, in this order and each at most once.
var stations = []string{"INBOX", "Work", "Archive", "Trash"}

// owner is a user who handles one message at a time.
type owner struct {
	name    string
	box     *testbed.Mailbox
	letters []*letter
}

type letter struct {
	subject string
	uid     uint32
	// passed holds the folders that it has been in, the present one last.
	passed                []string
	old, flagged, removed bool
}

func (l *letter) folder() string { return l.passed[len(l.passed)-1] }

// newOwner makes a mailbox that has old mail in it.
func newOwner(name string, box *testbed.Mailbox) user {
	o := &owner{name: name, box: box}
	box.Create("Work", "Archive")
	box.Fill("INBOX", 1000, func(i int) []byte {
		o.letters = append(o.letters, &letter{subject: fmt.Sprint(name, " old ", i), uid: uint32(i + 1), passed: []string{"INBOX"}, old: true})
		return testbed.Mail{Subject: o.letters[i].subject}.Bytes()
	}, testbed.Received(time.Now().AddDate(-1, 0, 0)))
	return o
}

// act receives, moves, flags or deletes one message. Mail that comes and goes
// between two looks is never seen, so only mail that has been announced may go.
func (o *owner) act(random *rand.Rand, heard *ledger) {
	action, back, step := random.IntN(10), random.IntN(12), 1+random.IntN(2)
	l := o.letters[max(0, len(o.letters)-1-back)]
	anywhere := random.IntN(len(o.letters))
	if back == 0 {
		l = o.letters[anywhere]
	}
	seen := heard.accepted[created(l.subject)]
	switch next := slices.Index(stations, l.folder()) + step; {
	case action < 3 || l.removed:
		o.receive(stations[step-1])
	case action < 8 && (next < len(stations)-1 || seen && next < len(stations)):
		l.uid = o.box.Move(l.folder(), l.uid, stations[next])
		l.passed = append(l.passed, stations[next])
	case action == 8 && seen && !l.flagged:
		o.box.AddFlags(l.folder(), l.uid, `\Flagged`)
		l.flagged = true
	case action == 9 && seen && !l.flagged:
		o.box.Remove(l.folder(), l.uid)
		l.removed = true
	}
}

func (o *owner) receive(folder string) {
	l := &letter{subject: fmt.Sprint(o.name, " new ", len(o.letters)), passed: []string{folder}}
	l.uid = o.box.Add(folder, testbed.Mail{Subject: l.subject}.Bytes())
	o.letters = append(o.letters, l)
}

// expect allows a stay in a folder to go unseen, but one whose start was told must be told to have ended.
func (o *owner) expect(facts map[fact]bool, heard *ledger) {
	for _, l := range o.letters {
		for kind, happened := range map[string]bool{"message.created": !l.old, "message.updated": l.flagged, "message.deleted": l.removed} {
			if happened {
				facts[fact{kind: kind, subject: l.subject}] = true
			}
		}
		if l.removed { // It was marked \Deleted a moment before it went.
			facts[fact{kind: "message.updated", subject: l.subject}] = false
		}
		for i, folder := range l.passed {
			added, removed := fact{"message.folder_added", l.subject, folder}, fact{"message.folder_removed", l.subject, folder}
			stays := i == len(l.passed)-1 && !l.removed
			if i > 0 || !l.old {
				facts[added] = stays || heard.ids[removed] != nil
			}
			if !stays {
				facts[removed] = heard.ids[added] != nil
			}
		}
	}
}
