package imapwatch_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestMailInAFolderThatIsRenamedDuringASurveyIsNotDeleted(t *testing.T) {
	t.Parallel()
	box, r, link := throughLink(t, testbed.Dovecot(t, testbed.WithCapability("IMAP4rev1 IDLE LITERAL+ UIDPLUS MOVE")))
	uid := box.Add("INBOX", mail("hunted"))
	r.start()
	r.stop()
	r.drain()
	box.Create("Name0")
	box.Move("INBOX", uid, "Name0")

	// Each list is out of date by the time that it arrives.
	renames := 0
	link.Rewrite(func(data []byte) []byte {
		name := fmt.Sprint("Name", renames)
		if renames < 8 && bytes.Contains(data, []byte("List completed")) {
			renames++
			box.Rename(name, fmt.Sprint("Name", renames))
		}
		return data
	})
	r.launch()
	testbed.Until(t, "the message to be found", func() bool {
		for _, e := range r.drain() {
			switch e.Type {
			case event.MessageDeleted:
				t.Fatal("a message that was only moved is deleted")
			case event.FolderAdded:
				return true
			}
		}
		return false
	})
}
