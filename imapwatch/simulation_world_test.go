package imapwatch_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// simulation plays the steps of one history on a server and a process.
type simulation struct {
	*process
	t         *testing.T
	accountID string
	history   script
	// labels is set on a server like Gmail.
	labels bool
	// recoveries end the temporary faults, each at its time.
	recoveries []recovery
	// failure is the first way in which the history went wrong. Later steps are skipped.
	failure error
}

type recovery struct {
	at time.Time
	do func()
}

var personalities = map[string]func() provider.Personality{
	"plain": provider.Plain, "notifying": provider.Notifying, "emailid": provider.EmailID, "gmail": provider.Gmail, "netease": provider.NetEase,
}

// newSimulation makes the server of a history. The caller ends it with finish.
func newSimulation(t *testing.T, store *db.Store, accountID string, setup setup, trace io.Writer) *simulation {
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second))) // Jitter follows the clock's nanoseconds.
	p := personalities[setup.Server]()
	if setup.View {
		p = p.WithView()
	}
	p.EagerNotices, p.Lies, p.Window = setup.EagerNotices, setup.Lies, setup.Window

	p.Capabilities, p.Keywords = append(p.Capabilities, setup.Capabilities...), setup.Keywords

	s := &simulation{t: t, accountID: accountID, history: script{setup: setup}}
	s.labels = slices.Contains(p.Capabilities, "X-GM-EXT-1")
	s.process = &process{
		store: store, seed: setup.Seed, latency: time.Duration(setup.Latency), server: provider.New(t, p),
		trace: &tracer{out: trace, began: time.Now()}, stop: func() {},
		needs: imapwatch.Needs{Bodies: setup.Bodies, Flags: true, Period: time.Duration(setup.Period), Folders: setup.NamedFolders},
	}
	s.server.Password = "***"
	s.account = imapwatch.Account{
		ID: "desk", Folders: []string{"*"}, Watch: setup.Watch,
		IMAP:           imapwatch.Server{Host: "imap.example.com", TLS: imapwatch.NoTLS, Username: s.server.User, Password: "***"},
		MaxConnections: setup.MaxConnections, PollInterval: 30 * time.Second, Keepalive: 2 * time.Minute, Timeout: 30 * time.Second,
	}
	if setup.Acts {
		s.account.AllowChanges = true
		s.webhook, s.failure = store.RegisterWebhook(t.Context(), accountID)
	}
	s.trace.printf("%s", line(setup))

	s.model = newEventModel(s.server, s.trace, p.Folders, s.needs.Bodies)
	s.model.emptyFoldersReset = p.EmptyValidityDrifts
	s.create("Work")
	if p.Window > 0 {
		for i := range p.Window + 2 {
			s.server.AddAt("INBOX", compose(fmt.Sprint(filler, i), lastYear(), false), lastYear())
		}
	}
	return s
}

func lastYear() time.Time { return time.Now().AddDate(-1, 0, 0) }

// finish checks that the watcher comes to rest, stops everything, and returns what went wrong.
func (s *simulation) finish() error {
	defer s.server.Close()
	defer s.stop()
	if s.failure != nil {
		return s.failure
	}
	commands := len(s.server.Commands())
	s.pass(10 * time.Second)
	if len(s.server.Commands())-commands > 400 {
		return errors.New("the watcher does not come to rest")
	}
	return s.model.falsehood()
}

// play does one step, and adds it to the history.
func (s *simulation) play(next step) {
	if s.failure != nil {
		return
	}
	s.history.steps = append(s.history.steps, next)
	s.trace.printf("%s", line(next))
	s.model.noteDisturbance(next)
	if !s.playRun(next) && !s.playOwner(next) && !s.playFault(next) {
		s.failure = fmt.Errorf("there is no step %q", next.Do)
	}
}

// playRun does the steps that start and stop the process, or let it work.
func (s *simulation) playRun(next step) (known bool) {
	switch next.Do {
	case "add":
		s.failure = s.add(nil)
	case "verify and add":
		keep := func(_ context.Context, start *db.Change) error { return s.add(start) }
		s.failure = imapwatch.VerifyWith(s.t.Context(), s.account, imapwatch.Options{Commit: keep}, s.dial)
	case "start":
		if s.row.Number == 0 {
			s.row, s.failure = s.store.RegisterAccount(s.t.Context(), s.accountID)
		}
		s.start()
	case "act":
		s.failure = s.act(s.model.message(next.Message), db.Action{AddFlags: next.Flags, MoveTo: next.To})
	case "await announcement":
		s.failure = s.awaitAnnouncement(s.model.message(next.Message))
	case "stop":
		s.stop()
	case "await ready":
		for !s.watcher.Status().Ready {
			time.Sleep(s.latency)
		}
	case "wait":
		s.pass(time.Duration(next.For))
	case "settle":
		s.failure = s.settle()
	default:
		return false
	}
	return true
}

// add puts the account into the store, as the API does.
func (s *simulation) add(start *db.Change) error {
	if err := s.store.DefineStarted(s.t.Context(), s.accountID, "{}", start); err != nil {
		return err
	}
	registered, err := s.store.Registration(s.t.Context(), db.AccountKind, s.accountID)
	s.row = registered.Account()
	return err
}

// awaitAnnouncement waits for one message, while any lasting fault goes on.
func (s *simulation) awaitAnnouncement(m *simMessage) error {
	for pause, began := s.latency, time.Now(); s.model.timesCreated(m) == 0; pause = min(2*pause, 8*time.Second) {
		if time.Since(began) > 10*time.Minute {
			return cmp.Or(s.model.falsehood(), fmt.Errorf("after 10 minutes, %s is not announced", m.name))
		}
		s.pass(pause)
	}
	return nil
}

// playOwner does the steps of the mailbox's owner and correspondents.
func (s *simulation) playOwner(next step) (known bool) {
	m, f := s.model.message(next.Message), s.model.folder(next.Folder)
	switch next.Do {
	case "deliver":
		s.deliver(next, time.Now())
	case "deliver older":
		s.deliver(next, lastYear()).markOlder()
	case "deliver again":
		s.model.change(func() {
			s.server.Add(f.name, m.raw)
			m.copies++
		})
	case "move":
		s.model.change(func() { s.server.Move(m.onServer, f.name, next.To) })
	case "copy":
		s.model.change(func() { s.server.Copy(m.onServer, next.To) })
	case "expunge":
		s.model.change(func() { s.server.Remove(m.onServer, f.name) })
	case "erase":
		s.model.change(func() { s.server.Erase(m.onServer) })
	case "flag":
		s.model.change(func() {
			s.server.SetFlags(m.onServer, next.Flags...)
			m.flags, m.reflagged = next.Flags, true
		})
	case "create":
		s.create(next.Folder)
	case "rename":
		s.model.change(func() {
			s.server.Rename(f.name, next.To)
			s.model.rename(f, next.To)
		})
	case "delete":
		s.model.change(func() {
			s.server.Delete(f.name)
			f.gone = true
		})
	default:
		return false
	}
	return true
}

// playFault does the steps that break something, for a while or once.
func (s *simulation) playFault(next step) (known bool) {
	m, f, lies := s.model.message(next.Message), s.model.folder(next.Folder), s.history.setup.Lies
	temporarily := func(begin, end func()) {
		s.model.change(begin)
		s.recoveries = append(s.recoveries, recovery{time.Now().Add(time.Duration(next.For)), end})
	}
	switch next.Do {
	case "cut":
		s.schedule(&s.untilCut, next.Count)
	case "silence":
		s.schedule(&s.untilSilence, next.Count)
	case "fail a commit":
		s.schedule(&s.untilFailedCommit, next.Count)
	case "lose a commit's answer":
		s.schedule(&s.untilLostAnswer, next.Count)
	case "refuse":
		s.server.Refuse(next.Count, next.Answer)
	case "throttle":
		s.server.Throttle(1, 5*time.Second)
	case "break a message":
		temporarily(func() { s.server.SetFault(m.onServer, messageFaults[next.Fault]) }, func() { s.server.SetFault(m.onServer, provider.Sound) })
	case "fetch nothing":
		worse := lies
		worse.NoFetch = next.Answer
		temporarily(func() { s.server.SetLies(worse) }, func() { s.server.SetLies(lies) })
	case "break a folder":
		temporarily(func() { s.setFolderFault(f, folderFaults[next.Fault]) }, func() { s.setFolderFault(f, provider.SoundFolder) })
	case "renumber":
		s.model.change(func() {
			s.server.Renumber(f.name)
			s.model.renumber(f, 1, lies.NoUIDValidity)
		})
	case "rewind":
		s.model.change(func() {
			s.server.Rewind(f.name)
			s.model.renumber(f, 1, true)
		})
	case "rebuild", "rebuild in secret":
		secret := next.Do != "rebuild"
		s.model.change(func() {
			s.server.Rebuild(secret)
			for _, f := range s.model.folders {
				s.model.renumber(f, 1, secret || lies.NoUIDValidity)
			}
		})
	case "refuse a command":
		temporarily(func() { s.server.RefuseCommand(next.Command, next.Answer) }, func() { s.server.RefuseCommand(next.Command, "") })
	case "go away":
		temporarily(func() { s.setAway(true) }, func() { s.setAway(false) })
	case "end the faults":
		for i := range s.recoveries {
			s.recoveries[i].at = time.Now()
		}
		s.pass(0)
	case "deafen":
		s.model.change(s.server.Deafen)
	default:
		return false
	}
	return true
}

var (
	messageFaults = map[string]provider.Fault{
		"refused": provider.Refused, "omitted": provider.Omitted, "spoiling": provider.Spoiling, "blank": provider.Blank,
		"blank text": provider.BlankText, "poison": provider.Poison, "poison text": provider.PoisonText, "cut short": provider.CutShort,
	}
	folderFaults = map[string]provider.FolderFault{
		"locked": provider.Locked, "fatal": provider.Fatal, "unlisted": provider.Unlisted, "unstable": provider.Unstable,
	}
)

func (s *simulation) setFolderFault(f *simFolder, fault provider.FolderFault) {
	f.faulty = fault != provider.SoundFolder
	if !f.gone {
		s.server.SetFolderFault(f.name, fault)
	}
	if fault == provider.Unstable {
		s.model.renumber(f, 1000, s.history.setup.Lies.NoUIDValidity)
	}
}

func (s *simulation) create(name string) {
	s.model.change(func() {
		s.server.Create(name)
		s.model.addFolder(provider.Folder{Name: name})
	})
}

func (s *simulation) deliver(next step, received time.Time) *simMessage {
	m := &simMessage{name: next.Message, twin: next.Twin, hasFile: next.WithFile || next.Twin != "", delivered: received}
	s.model.change(func() {
		m.raw = compose(m.name, received, m.hasFile)
		if m.twin != "" {
			m.raw = composeTwin(m.name, m.twin)
		}
		m.onServer = s.server.AddAt(next.Folder, m.raw, received)
		s.model.messages = append(s.model.messages, m)
	})
	return m
}

// pass lets time go by, and ends the faults whose time is up.
func (s *simulation) pass(wait time.Duration) {
	time.Sleep(wait)
	synctest.Wait()
	s.recoveries = slices.DeleteFunc(s.recoveries, func(m recovery) bool {
		due := !m.at.After(time.Now())
		if due {
			s.trace.printf("a fault ends")
			m.do()
		}
		return due
	})
}

// settle waits, once the passing faults are over, for all that is due.
func (s *simulation) settle() (err error) {
	for pause, waited := 100*time.Millisecond, time.Duration(0); waited < 20*time.Minute; pause = min(2*pause, 8*time.Second) {
		s.pass(pause)
		waited += pause
		if err := s.model.falsehood(); err != nil {
			return err
		}
		if err = s.model.owed(); err == nil && len(s.recoveries) == 0 {
			if err = cmp.Or(s.checkActions(), s.compareIndex()); err == nil {
				s.model.checkpoint()
				return nil
			}
		}
	}
	return fmt.Errorf("after 20 minutes: %w", err)
}

// compareIndex returns how the store differs from the server.
func (s *simulation) compareIndex() error {
	box, err := s.store.Mailbox(s.t.Context(), s.row)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(box.Folders, func(f *db.Folder) bool { return f.State != db.FolderWatched || f.Origin != "" }); i >= 0 || len(box.Unread) > 0 {
		return fmt.Errorf("unfinished: folder %d of %d, and %d unread", i, len(box.Folders), len(box.Unread))
	}
	indexed, err := s.store.Messages(s.t.Context(), s.row, 0, 2000)
	if err != nil {
		return err
	}
	s.model.mu.Lock()
	defer s.model.mu.Unlock()
	if folders := slices.DeleteFunc(slices.Clone(s.model.folders), func(f *simFolder) bool { return f.gone }); len(folders) != len(box.Folders) ||
		slices.ContainsFunc(folders, func(f *simFolder) bool {
			return !slices.ContainsFunc(box.Folders, func(stored *db.Folder) bool { return stored.Name == f.name })
		}) {
		return fmt.Errorf("the store's folders are not the server's")
	}
	for _, m := range s.model.messages {
		var got, want []string
		for f := range m.in {
			want = append(want, fmt.Sprint(f.name, " ", s.server.UID(m.onServer, f.name)))
		}
		for _, row := range indexed {
			for _, p := range row.Placements {
				if nameOf(&row.Message) != m.name {
					break
				}
				f := box.Folders[slices.IndexFunc(box.Folders, func(f *db.Folder) bool { return f.ID == p.Folder })]
				got = append(got, fmt.Sprint(f.Name, " ", p.UID))
				flags, deletedIn := s.server.Flags(m.onServer)
				if slices.Contains(deletedIn, f.Name) {
					flags = append(flags, `\Deleted`)
				}
				if m.reflagged && m.copies == 0 && p.Flags != strings.Join(slices.Sorted(slices.Values(flags)), " ") {
					return fmt.Errorf("%s has the flags %q in the index of %s, and %q on the server", m.name, p.Flags, f.Name, flags)
				}
			}
		}
		slices.Sort(got)
		if m.copies == 0 && !slices.Equal(got, slices.Sorted(slices.Values(want))) || len(got) != len(want)+m.copies {
			return fmt.Errorf("%s is indexed at %q, and is at %q", m.name, got, want)
		}
	}
	return nil
}

func compose(subject string, date time.Time, withFile bool) []byte {
	header := fmt.Sprintf("From: ann@example.org\r\nSubject: %s\r\nMessage-ID: <%[1]s@example.org>\r\nDate: %s\r\n", subject, date.Format(time.RFC1123Z))
	if !withFile {
		return []byte(header + "\r\nText of " + subject)
	}
	return []byte(header + "Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nText of " + subject +
		"\r\n--b\r\nContent-Type: text/csv\r\nContent-Disposition: attachment; filename=a.csv\r\n\r\n1,2\r\n--b--\r\n")
}

const twinSubject = "Alarm"

// twinHeaders are those of messages that differ only in their bodies.
var twinHeaders = map[string]string{"anonymous": "", "one Message-ID": "Message-ID: <alarm@example.org>\r\n"}

// composeTwin pads the name, so that all twins of a kind have one size.
func composeTwin(name, kind string) []byte {
	name += strings.Repeat("_", 6-len(name))
	return []byte(twinHeaders[kind] + "From: plant@example.org\r\nSubject: " + twinSubject + "\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n" +
		"--b\r\n\r\nText of " + name + "\r\n--b\r\nContent-Type: text/csv\r\nContent-Disposition: attachment; filename=" + name + ".csv\r\n\r\n1,2\r\n--b--\r\n")
}
