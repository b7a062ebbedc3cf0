package imapwatch_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// generator makes up a history at random. It plays each step before it chooses the
// next, because what may happen depends on what the mailbox holds.
type generator struct {
	random *rand.Rand
	setup  setup
	sim    *simulation
	// named counts the messages and folders that have been given a name.
	named int
}

// generate plays the history of a seed, and returns it with the first way in which it went wrong.
func generate(t *testing.T, store *db.Store, accountID string, seed uint64, trace io.Writer) (script, error) {
	g := &generator{random: rand.New(rand.NewPCG(seed, 0))}
	g.chooseSetup(seed)
	g.sim = newSimulation(t, store, accountID, g.setup, trace)
	for range g.random.IntN(4) {
		g.deliver("deliver older", g.anyFolder())
	}
	g.play(step{Do: "start"})
	g.play(step{Do: "await ready"})
	// Under these, older mail that moves before it is indexed cannot be told from new.
	if g.setup.Lies.RevisedReceived || g.setup.Lies.Clock != 0 || g.chance(2) {
		g.play(step{Do: "settle"})
	}
	for range 1 + g.random.IntN(2) {
		for range 2 + g.random.IntN(9) {
			if g.chance(3) {
				g.fault()
			} else {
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
	return g.sim.history, g.sim.finish()
}

func (g *generator) play(next step) { g.sim.play(next) }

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
}

func (g *generator) addLie(l *provider.Lies) {
	switch g.random.IntN(18) {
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

// ownerStep does one of the things that the mailbox's owner and correspondents do.
func (g *generator) ownerStep() {
	model, lies := g.sim.model, g.setup.Lies
	present := slices.DeleteFunc(slices.Clone(model.messages), func(m *simMessage) bool { return len(m.realFolders()) == 0 || m.copies > 0 })
	own := slices.DeleteFunc(model.realFolders(), func(f *simFolder) bool { return !f.isOwn() })
	choice := g.random.IntN(20)
	// Under a UIDNEXT that is too high, only the count tells new mail from older that is not yet indexed.
	if len(present) == 0 || choice < 6 || lies.UIDNextOffset > 0 && !model.indexed {
		g.deliver("deliver", pick(g, model.inbox(), g.anyFolder()))
		return
	}
	m, to := pick(g, present...), g.anyFolder()
	from := pick(g, m.realFolders()...)
	// A draft never gets another label. Without ids, a copy of another size is another message.
	draft, mayCopy := g.sim.labels && from.role == event.Drafts, g.sim.ids || !lies.RevisedSizes
	switch {
	case g.sim.labels && to.role == event.Drafts:
	case choice < 11 && !m.in[to] && !draft:
		g.play(step{Do: "move", Message: m.subject, Folder: from.name, To: to.name})
	case choice < 13 && !m.in[to] && mayCopy && !draft:
		g.play(step{Do: "copy", Message: m.subject, To: to.name})
	case choice < 15 && !draft:
		g.play(step{Do: "expunge", Message: m.subject, Folder: from.name})
	case choice <= 15:
		g.play(step{Do: "erase", Message: m.subject})
	case choice == 16:
		g.play(step{Do: "flag", Message: m.subject, Flags: pick(g, []string{`\Seen`}, []string{`\Flagged`}, []string{`\Answered`, `\Seen`})})
	case choice == 17 && len(own) < 3:
		name := g.newName("Folder ")
		g.play(step{Do: "create", Folder: name})
		g.deliver("deliver", &simFolder{name: name})
	case choice == 18 && len(own) > 0 && !slices.ContainsFunc(own, func(f *simFolder) bool { return f.faulty }):
		g.play(step{Do: "rename", Folder: pick(g, own...).name, To: g.newName("Renamed ")})
	case choice == 19 && len(own) > 1:
		g.play(step{Do: "delete", Folder: pick(g, own...).name})
	case !g.setup.View && !g.sim.labels && model.timesCreated(m) == 1 && len(m.in) == 1 && from.isInbox() && m.entries[from] == 1 &&
		!m.wasOlder && !from.loose && !lies.NoUIDValidity:
		g.play(step{Do: "deliver again", Message: m.subject, Folder: from.name})
	}
}

// fault breaks something, for a while or once.
func (g *generator) fault() {
	model, lies := g.sim.model, g.setup.Lies
	f, n := g.anyFolder(), 1+g.random.IntN(12)
	aWhile := func() duration { return pick(g, second, 8*second, 40*second) }
	switch g.random.IntN(16) {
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
			name = pick(g, model.messages...).subject
		}
		fault := pick(g, "refused", "omitted", "spoiling", "blank", "blank text", "poison", "poison text")
		g.play(step{Do: "break a message", Message: name, Fault: fault, For: aWhile()})
	case 10:
		if lies.CountOffset == 0 {
			g.play(step{Do: "fetch nothing", Answer: pick(g, "OK Done", "NO [UNAVAILABLE] Later"), For: aWhile()})
		}
	case 11, 12:
		fault := pick(g, "locked", "fatal", "unlisted", "unstable")
		// A folder that has no name in any list cannot be found.
		if !f.faulty && (fault != "unlisted" || !f.unlistable && f.settled) {
			g.play(step{Do: "break a folder", Folder: f.name, Fault: fault, For: aWhile()})
		}
	case 13:
		g.play(step{Do: "renumber", Folder: f.name})
	case 14:
		// A twin under its twin's UID would prove the UIDs unchanged.
		if !slices.ContainsFunc(model.messages, func(m *simMessage) bool { return m.copies > 0 }) {
			g.play(step{Do: "rewind", Folder: f.name})
		}
	case 15:
		g.play(step{Do: "deafen"})
	}
}
