package imapwatch_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// releasedMailbox fills a server with the mail that the stores in testdata have
// indexed. Each release wrote one of them, watching this mailbox.
func releasedMailbox(s *provider.Server) map[string]*provider.Message {
	s.Create("Work")
	s.Create("Done")
	messages, received := map[string]*provider.Message{}, time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	for _, m := range [][3]string{
		{"INBOX", "plain", "Message-ID: <plain@example.org>\r\n"}, {"INBOX", "anonymous", ""},
		{"INBOX", "resized", "Message-ID: <resized@example.org>\r\n"}, {"INBOX", "stamped", "X-UID: 4\r\nMessage-ID: <stamped@example.org>\r\n"},
		{"Work", "survivor", "Message-ID: <survivor@example.org>\r\n"}, {"Junk", "junk", "Message-ID: <junk@example.org>\r\n"},
	} {
		messages[m[1]] = s.AddAt(m[0], fmt.Appendf(nil, "%sFrom: ann@example.org\r\nSubject: %s\r\n\r\nText\r\n", m[2], m[1]), received)
	}
	return messages
}

// releasedStore returns the path of a copy of a store in testdata.
func releasedStore(t *testing.T, name string) string {
	t.Helper()
	packed, err := os.Open("testdata/" + name + ".db.gz")
	if err != nil {
		t.Fatal(err)
	}
	defer packed.Close()
	unpacked, err := gzip.NewReader(packed)
	if err != nil {
		t.Fatal(err)
	}
	data, err := io.ReadAll(unpacked)
	location := sqliteFile(t)
	if err != nil || os.WriteFile(location, data, 0o600) != nil {
		t.Fatal("cannot unpack the store: ", err)
	}
	return location
}

func TestStoreOfTheFirstReleaseAnnouncesNothingAgain(t *testing.T) {
	t.Parallel()
	s := provider.Start(t, provider.Plain())
	messages := releasedMailbox(s)
	r := newRig(t, releasedStore(t, "format5"), s.Port, s.User, s.Password)
	r.start()
	r.expect()

	// These are the ids that the release gave.
	move := func(subject, id string) {
		t.Helper()
		s.Move(messages[subject], "INBOX", "Done")
		for _, e := range r.expect("folder_removed "+subject+" INBOX", "folder_added "+subject+" Done") {
			equal(t, "id of "+subject, e.Message.ID, id)
		}
	}
	move("plain", "b5ce4a0b8951bd1efa25c096")
	move("anonymous", "8df0b3b4ba4b52ed27ff723e")
	s.SetLies(provider.Lies{RevisedSizes: true})
	move("resized", "f0fe81620291f699530fc361")
	s.SetLies(provider.Lies{RevisedSizes: true, AddedField: "X-Pm-Gluon-Id"})
	move("stamped", "4d599052f92c91ea834d36df")
	s.Renumber("Work")
	r.expect("folder.reset Work")
	s.Move(messages["junk"], "Junk", "INBOX")
	rescued := only(t, r.expect(append(arrival("INBOX", "junk"), "folder_removed junk Junk")...), event.MessageCreated)
	equal(t, "id of junk", rescued.Message.ID, "4bfe4a1b0fdc70463ada59e8")
}

// The second release watched a server with ids, and was stopped with an action owed.
func TestStoreOfTheSecondReleaseGoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	p := provider.EmailID()
	p.Capabilities = append(p.Capabilities, "MOVE")
	s := provider.Start(t, p)
	messages := releasedMailbox(s)
	s.AddAt("INBOX", []byte("From: ann@example.org\r\nSubject: delivered\r\n\r\nText\r\n"), time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC))
	r := newRig(t, releasedStore(t, "format12"), s.Port, s.User, s.Password)
	r.account.AllowChanges = true
	r.launch()
	for _, e := range r.expect("folder_removed delivered INBOX", "folder_added delivered Done", "updated delivered", "job.successful delivered") {
		equal(t, "the id that the release gave", e.Message.ID, "376788e20687f920a74235b9")
	}
	s.Move(messages["anonymous"], "INBOX", "Sent")
	for _, e := range r.expect("folder_removed anonymous INBOX", "folder_added anonymous Sent") {
		equal(t, "the id that the release gave", e.Message.ID, "94054528bf8ee7770cfb3142")
	}

	// That release kept no hash of a header, and an id that is given out again hides nothing all the same.
	r.stop()
	s.Erase(messages["plain"])
	s.Erase(messages["resized"])
	s.Erase(messages["stamped"])
	s.Rebuild(false)
	s.Add("INBOX", mail("newcomer"))
	r.start()
	equal(t, "new mail", only(t, r.drain(), event.MessageCreated).Message.Subject, "newcomer")
}
