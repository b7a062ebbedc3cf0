package imapwatch_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// generator makes up a history at random. It plays each step before it chooses the
// next, because what may happen depends on what the mailbox holds. It holds the model's
// lock except while a step plays, since the watcher's actions change the model too.
type generator struct {
	random *rand.Rand
	setup  setup
	sim    *simulation
	// named counts the messages and folders that have been given a name.
	named int
	// twin is the kind of twins that the history has, if any.
	twin string
	// comparesBodies is set if copies can be told from new mail only by their bodies. The
	// server then withholds none, because mail that cannot be compared is announced.
	comparesBodies bool
}

// generate plays the history of a seed, and returns it with the first way in which it went wrong.
func generate(t *testing.T, store *db.Store, accountID string, seed uint64, trace io.Writer) (script, error) {
	g := &generator{random: rand.New(rand.NewPCG(seed, 0))}
	g.chooseSetup(seed)
	g.sim = newSimulation(t, store, accountID, g.setup, trace)
	g.sim.model.mu.Lock()
	for range g.random.IntN(4) {
		g.deliver("deliver older", g.anyFolder())
	}
	g.begin()
	for range 1 + g.random.IntN(2) {
		for range 2 + g.random.IntN(9) {
			switch {
			case g.twin != "" && g.chance(3):
				g.deliverTwin()
			case g.setup.Acts && g.chance(4):
				g.act()
			case g.chance(3):
				g.fault()
			default:
				g.ownerStep()
			}
			g.pause()
		}
		g.play(step{Do: "settle"})
	}
	// What is false can also come late, or after a restart.
	if g.chance(4) {
		g.play(step{Do: "stop"})
		g.play(step{Do: "start"})
	}
	g.sim.model.mu.Unlock()
	return g.sim.history, g.sim.finish()
}

// begin adds the account, by one of the ways in, and perhaps while the server is away.
func (g *generator) begin() {
	lies := g.setup.Lies
	how := pick(g, "", "add", "verify and add")
	if how != "" {
		g.play(step{Do: how})
	}
	// Under a wrong clock, received times cannot tell what came before the first look.
	late := g.chance(3) && (lies.Clock == 0 || lies.Clock > 0 && how == "verify and add")
	// Under a UIDNEXT that is too high, only a folder's count shows mail that came before its index.
	countHidden := lies.UIDNextOffset > 0 && (g.setup.Window > 0 || g.setup.View || g.sim.labels)
	if !late || countHidden {
		g.play(step{Do: "start"})
		g.play(step{Do: "await ready"})
		// Under these, older mail that moves before it is indexed cannot be told from new.
		if lies.RevisedReceived || lies.Clock != 0 || countHidden || g.chance(2) {
			g.play(step{Do: "settle"})
		}
		return
	}
	if g.chance(4) {
		g.play(step{Do: "refuse a command", Command: "LIST", Answer: "NO Failed", For: 3600 * second})
	} else {
		g.play(step{Do: "go away", For: 3600 * second})
	}
	g.play(step{Do: "start"})
	if how != "verify and add" {
		g.play(step{Do: "wait", For: second}) // Mail of the same second is older mail.
	}
	for range 1 + g.random.IntN(3) {
		g.deliver("deliver", pick(g, g.sim.model.inbox(), g.anyFolder()))
		g.pause()
		if g.chance(4) {
			g.play(step{Do: "stop"})
			g.play(step{Do: "start"})
		}
	}
	g.play(step{Do: "end the faults"})
	g.play(step{Do: "settle"})
}

func (g *generator) play(next step) {
	g.sim.model.mu.Unlock()
	defer g.sim.model.mu.Lock()
	g.sim.play(next)
}

func (g *generator) chance(oneIn int) bool { return g.random.IntN(oneIn) == 0 }

func pick[T any](g *generator, among ...T) T { return among[g.random.IntN(len(among))] }

func (g *generator) pause() {
	latency := g.setup.Latency
	g.play(step{Do: "wait", For: pick(g, 0, 0, latency, 5*latency, 20*latency, 3*second, 15*second)})
}

func (g *generator) chooseSetup(seed uint64) {
	s := &g.setup
	s.Seed = seed
	s.Server = pick(g, "plain", "plain", "notifying", "notifying", "emailid", "gmail", "netease")
	s.Lies = personalities[s.Server]().Lies
	s.View = s.Server != "gmail" && g.chance(4)
	s.EagerNotices = g.chance(2)
	for range pick(g, 0, 1, 1, 1, 2, 3, 5) {
		g.addLie(&s.Lies)
	}
	if s.Server == "gmail" && g.chance(100) {
		s.Window = 1000
	}
	s.Latency = pick(g, second/1000, second/50, second/5)
	s.Watch = pick(g, imapwatch.Auto, imapwatch.Auto, imapwatch.Auto, imapwatch.Poll)
	s.MaxConnections = 1 + g.random.IntN(3)
	s.Bodies = g.chance(2)
	s.Period = pick(g, 0, 0, 0, 0, 0, 60*second)
	if g.chance(3) {
		s.NamedFolders = []string{"Work"}
	}
	s.Acts = g.chance(3)
	if s.Acts {
		s.Requests = seed%2 == 0
		s.Capabilities = pick(g, []string{"MOVE"}, []string{"UIDPLUS"}, []string{"MOVE", "UIDPLUS"})
		s.Keywords = pick(g, provider.KeepsKeywords, provider.DropsKeywords, provider.RefusesKeywords)
	}
	if g.copiesDiffer() {
		g.comparesBodies = slices.Equal(s.Capabilities, []string{"UIDPLUS"}) || g.chance(2)
	}
	if g.chance(4) {
		g.twin = "anonymous"
	} else if g.chance(8) && !s.Lies.RevisedReceived && !s.Lies.NoReceived {
		g.twin = "one Message-ID" // Once one has left, only its received time tells it from the others.
	}
}

// copiesDiffer reports whether the server describes a copy otherwise than its original, and has no ids.
func (g *generator) copiesDiffer() bool {
	return (g.setup.Lies.RevisedReceived || g.setup.Lies.RevisedSizes) && g.setup.Server != "gmail" && g.setup.Server != "emailid"
}

func (g *generator) addLie(l *provider.Lies) {
	switch g.random.IntN(19) {
	case 0:
		l.NoUIDNext = true
	case 1:
		l.NoUIDNext, l.NoUIDNextInStatus = true, true
	case 2:
		l.UIDNextOffset = pick(g, -1000, -1, 1, 1000)
	case 3:
		l.NoUIDValidity = true
	case 4:
		l.EmptyValidityDrifts = true
	case 5:
		l.CountOffset = pick(g, -1, 1)
	case 6:
		l.StatusLag = pick(g, 10*time.Second, time.Minute, 1000*time.Hour)
	case 7:
		l.AccountModSeq = true
	case 8:
		l.Silent = true
	case 9:
		l.WrongSearch = true
	case 10, 11:
		l.RevisedSizes = true
	case 12:
		l.AddedField = pick(g, "X-UID", "X-Pm-Gluon-Id")
	case 13:
		l.Clock = pick(g, -12*time.Hour, 12*time.Hour)
	case 14:
		l.NoReceived = true
	case 15:
		l.RevisedReceived = true
	case 16:
		l.FlatStructure = true
	case 17:
		l.BrokenStructure = true
	case 18:
		l.ShortParts = true
	}
}

func (g *generator) anyFolder() *simFolder { return pick(g, g.sim.model.realFolders()...) }

func (g *generator) newName(prefix string) string {
	g.named++
	return fmt.Sprint(prefix, g.named)
}

func (g *generator) deliver(how string, f *simFolder) (name string) {
	name = g.newName("m")
	g.play(step{Do: how, Message: name, Folder: f.name, WithFile: g.chance(3)})
	return name
}

// deliverTwin delivers a message that has the header and the size of others.
func (g *generator) deliverTwin() {
	// The hash by which a twin is known later is taken when it arrives, if the server gives it then.
	if len(g.sim.recoveries) > 0 || g.sim.server.Refusing() || !g.sim.model.indexed || g.twin != "anonymous" {
		g.play(step{Do: "settle"})
	}
	if g.twin != "anonymous" {
		g.play(step{Do: "wait", For: second})
	}
	stopped := g.twin == "anonymous" && g.chance(4)
	if stopped {
		g.play(step{Do: "stop"})
		g.ownerStep()
	}
	name := g.newName("m")
	folders := slices.DeleteFunc(g.sim.model.realFolders(), func(f *simFolder) bool { return !f.role.Announces() })
	g.play(step{Do: "deliver", Message: name, Folder: pick(g, g.sim.model.inbox(), pick(g, folders...)).name, Twin: g.twin})
	if stopped {
		g.play(step{Do: "start"})
	}
	g.play(step{Do: "await announcement", Message: name})
	if g.setup.Acts && g.chance(2) {
		g.play(step{Do: "act", Message: name, To: actionTarget})
	}
}

// act ends the delivery of a message that has been announced, and so asks for an action.
func (g *generator) act() {
	model := g.sim.model
	announced := slices.DeleteFunc(slices.Clone(model.messages), func(m *simMessage) bool {
		return m.created != 1 || m.copies > 0 || m.action != nil
	})
	next := step{Do: "act"}
	if len(announced) > 0 {
		next.Message = pick(g, announced...).name
	} else {
		labelled := g.sim.labels && g.chance(2)
		next.Message = g.deliver("deliver", model.inbox())
		if labelled && !model.byName["Work"].gone {
			g.play(step{Do: "copy", Message: next.Message, To: model.byName["Work"].name})
		}
		g.play(step{Do: "await announcement", Message: next.Message})
	}
	next.Flags = pick(g, nil, []string{`\Seen`}, []string{"Handled", `\Seen`}, []string{`\Deleted`})
	if next.Flags == nil || next.Flags[0] != `\Deleted` && !g.chance(3) {
		next.To = actionTarget
		if g.sim.labels && g.chance(2) {
			next.To = `\Archive`
		}
	}
	if g.chance(3) {
		g.fault()
	}
	if m := model.message(next.Message); m != nil && m.copies == 0 {
		g.play(next)
	}
}

// ownerStep does one of the things that the mailbox's owner and correspondents do.
func (g *generator) ownerStep() {
	model, lies := g.sim.model, g.setup.Lies
	present := slices.DeleteFunc(slices.Clone(model.messages), func(m *simMessage) bool { return len(m.realFolders()) == 0 || m.copies > 0 })
	own := slices.DeleteFunc(model.realFolders(), func(f *simFolder) bool { return !f.isOwn() || f.name == actionTarget })
	choice := g.random.IntN(20)
	// Under a UIDNEXT that is too high, only the count tells new mail from older that is not yet indexed.
	if len(present) == 0 || choice < 6 || lies.UIDNextOffset > 0 && !model.indexed {
		g.deliver("deliver", pick(g, model.inbox(), g.anyFolder()))
		return
	}
	m, to := pick(g, present...), g.anyFolder()
	from := pick(g, m.realFolders()...)
	// A draft never gets another label.
	draft := g.sim.labels && from.role == event.Drafts
	// Indexing older mail reads no bodies, so it cannot match an original with a copy that is described otherwise.
	mayCopy := !g.copiesDiffer() || g.comparesBodies && model.indexed
	switch {
	case g.sim.labels && to.role == event.Drafts:
	case choice < 11 && !m.in[to] && !draft:
		g.play(step{Do: "move", Message: m.name, Folder: from.name, To: to.name})
	case choice < 13 && !m.in[to] && mayCopy && !draft:
		g.play(step{Do: "copy", Message: m.name, To: to.name})
	case choice <= 15 && g.setup.Window > 0 && time.Since(m.delivered) < time.Minute:
		// Mail that goes before a full All Mail is read cannot be told from mail that has slid out of it.
	case choice < 15 && !draft:
		g.play(step{Do: "expunge", Message: m.name, Folder: from.name})
	case choice <= 15:
		g.play(step{Do: "erase", Message: m.name})
	case choice == 16:
		g.play(step{Do: "flag", Message: m.name, Flags: pick(g, []string{`\Seen`}, []string{`\Flagged`}, []string{`\Answered`, `\Seen`})})
	case choice == 17 && len(own) < 3:
		name := g.newName("Folder ")
		g.play(step{Do: "create", Folder: name})
		g.deliver("deliver", &simFolder{name: name})
	case choice == 18 && len(own) > 0 && !slices.ContainsFunc(own, func(f *simFolder) bool { return f.faulty }):
		g.play(step{Do: "rename", Folder: pick(g, own...).name, To: g.newName("Renamed ")})
	case choice == 19 && len(own) > 1:
		g.play(step{Do: "delete", Folder: pick(g, own...).name})
	case !g.setup.View && !g.sim.labels && m.created == 1 && len(m.in) == 1 && from.isInbox() && m.entries[from] == 1 &&
		m.action == nil && m.twin == "" && !m.wasOlder && !from.loose && !lies.NoUIDValidity:
		g.play(step{Do: "deliver again", Message: m.name, Folder: from.name})
	}
}

// fault breaks something, for a while or once.
func (g *generator) fault() {
	model, lies := g.sim.model, g.setup.Lies
	f, n := g.anyFolder(), 1+g.random.IntN(12)
	aWhile := func() duration { return pick(g, second, 8*second, 40*second) }
	switch g.random.IntN(21) {
	case 0:
		g.play(step{Do: "cut", Count: n})
	case 1:
		g.play(step{Do: "silence", Count: n})
	case 2:
		g.play(step{Do: pick(g, "fail a commit", "lose a commit's answer"), Count: 1 + n%3})
	case 3, 4:
		g.play(step{Do: "stop"})
		for range g.random.IntN(4) {
			g.ownerStep()
		}
		g.play(step{Do: "start"})
	case 5:
		if lies.CountOffset == 0 { // With both, nothing at all would show the last message.
			g.play(step{Do: "refuse", Count: 1 + n%3, Answer: "NO [UNAVAILABLE] Later"})
		}
	case 6:
		g.play(step{Do: "throttle"})
	case 7, 8, 9:
		name := g.deliver("deliver", f)
		if g.chance(3) && len(model.messages) > 0 {
			name = pick(g, model.messages...).name
		}
		fault := pick(g, "refused", "omitted", "spoiling", "blank", "blank text", "poison", "poison text", "cut short")
		// Only a multipart shows that its last few bytes are missing.
		if m := model.message(name); g.comparesBodies || fault == "cut short" && (m == nil || !m.hasFile) {
			return
		}
		g.play(step{Do: "break a message", Message: name, Fault: fault, For: aWhile()})
	case 10:
		if lies.CountOffset == 0 && !g.comparesBodies {
			g.play(step{Do: "fetch nothing", Answer: pick(g, "OK Done", "NO [UNAVAILABLE] Later"), For: aWhile()})
		}
	case 11, 12:
		fault := pick(g, "locked", "fatal", "unlisted", "unstable")
		if fault == "unstable" && lies.NoUIDValidity && g.twin != "" {
			return // Nothing would show that one twin has taken another's UID.
		}
		// A folder that has no name in any list cannot be found.
		if !f.faulty && (fault != "unlisted" || !f.unlistable && f.settled) {
			g.play(step{Do: "break a folder", Folder: f.name, Fault: fault, For: aWhile()})
		}
	case 13:
		if !lies.NoUIDValidity || g.twin == "" {
			g.play(step{Do: "renumber", Folder: f.name})
		}
	case 14:
		if g.twinsCanBeToldApart() {
			g.play(step{Do: "rewind", Folder: f.name})
		}
	case 15:
		g.play(step{Do: "deafen"})
	case 16, 17:
		command := pick(g, slices.Concat(dispensableCommands, []string{"LOGIN", "EXAMINE", "FETCH", "UID FETCH"})...)
		// Without FETCH, only a true count and a true SEARCH show which messages there are.
		if !strings.Contains(command, "FETCH") || lies.CountOffset == 0 && !lies.WrongSearch && !g.comparesBodies {
			g.play(step{Do: "refuse a command", Command: command, Answer: g.refusalOf(command), For: aWhile()})
		}
	case 18:
		g.refuseForLong()
	case 19, 20:
		// Mail that moves and gets another id and another received time is another message.
		if g.setup.Server == "emailid" && !lies.RevisedReceived && g.twinsCanBeToldApart() {
			how := pick(g, "rebuild", "rebuild in secret")
			if len(g.sim.recoveries) > 0 {
				how = "rebuild" // A message that is withheld cannot show that its UID has changed hands.
			}
			g.play(step{Do: how})
		}
	}
}

// dispensableCommands are those that new mail in INBOX does not need.
var dispensableCommands = []string{
	"LIST", "LIST", "STATUS", "IDLE", "NOTIFY", "NOOP", "UID SEARCH", "SELECT", "CREATE", "UID STORE", "UID MOVE", "UID COPY", "UID EXPUNGE",
}

func (g *generator) refusalOf(command string) string {
	switch command {
	case "EXAMINE":
		return "NO [UNAVAILABLE] Later" // After any other answer, a folder that is not listed would be gone.
	case "LOGIN":
		return pick(g, "NO [UNAVAILABLE] Later", "NO [AUTHENTICATIONFAILED] Wrong")
	case "LIST":
		return pick(g, "NO Failed", "BAD Failed", provider.Hangup)
	}
	return pick(g, "NO [UNAVAILABLE] Later", "NO Failed", "BAD Failed")
}

// refuseForLong refuses a command until mail in INBOX has been announced all the same.
func (g *generator) refuseForLong() {
	if len(g.sim.recoveries) > 0 {
		return
	}
	command := pick(g, dispensableCommands...)
	g.play(step{Do: "refuse a command", Command: command, Answer: g.refusalOf(command), For: 3600 * second})
	if g.chance(2) {
		g.play(step{Do: "stop"})
		g.play(step{Do: "start"})
	}
	g.pause()
	g.play(step{Do: "await announcement", Message: g.deliver("deliver", g.sim.model.inbox())})
	g.play(step{Do: "end the faults"})
}

// twinsCanBeToldApart reports whether a message under another's UID would show that the
// UIDs have changed. An identical one would not, nor one that was received in the same second.
func (g *generator) twinsCanBeToldApart() bool {
	seconds := map[int64]bool{}
	for _, m := range g.sim.model.messages {
		if m.twin == "" && m.copies == 0 {
			continue
		}
		if m.twin != "anonymous" || seconds[m.delivered.Unix()] || g.setup.Lies.NoReceived || g.setup.Lies.RevisedReceived {
			return false
		}
		seconds[m.delivered.Unix()] = true
	}
	return true
}
