// Package profile holds all that is known of particular providers and servers,
// as one table with the source of each fact. The watcher reads a Profile and
// names no provider. A server that is not recognised gets the zero Profile, and
// is watched correctly as long as none of these facts is true of it.
package profile

import (
	"slices"
	"strings"
)

// Profile is how one kind of server departs from what its capabilities promise.
type Profile struct {
	Name string

	// It is recognised by any of these: a capability, words in its greeting, or
	// the domain of its host.
	capability string
	greeting   string
	domains    []string

	// windows are the numbers of messages at which a folder may be showing only
	// its newest.
	windows []uint32
	// notMail are the top-level folders, in lower case, that hold other things.
	notMail []string
	// NeedsID is set if no folder opens before the client has sent ID.
	NeedsID bool
	// AccountModSeq is set if a change anywhere raises every folder's HIGHESTMODSEQ.
	AccountModSeq bool
	// PaddedSizes is set if the size of a part counts its header.
	PaddedSizes bool
	// EstimatedSizes is set if the sizes of messages and parts can be far from the truth.
	EstimatedSizes bool

	// What these say is heeded from any server, as a proxy can hide whose it is.
	words words
}

// words are phrases, in lower case, from a server's refusals.
type words struct {
	// sessionOver ends the session, though the connection stays open.
	sessionOver []string
	// noMailbox does too, after a login that was taken.
	noMailbox []string
	throttled []string
	// waitMillis comes before the number of milliseconds to wait.
	waitMillis []string
	needsID    []string
}

// Recognise returns the profile of the server at host. capabilities are in upper case.
func Recognise(host, greeting string, capabilities []string) *Profile {
	host = "." + strings.TrimSuffix(strings.ToLower(host), ".")
	for i := range table {
		p := &table[i]
		if p.capability != "" && slices.Contains(capabilities, p.capability) ||
			p.greeting != "" && strings.Contains(greeting, p.greeting) ||
			slices.ContainsFunc(p.domains, func(domain string) bool { return strings.HasSuffix(host, "."+domain) }) {
			return p
		}
	}
	return &unknown
}

var unknown Profile

// WindowFull reports whether a folder that shows so many messages may be hiding older ones.
func (p *Profile) WindowFull(messages uint32) bool {
	return slices.Contains(p.windows, messages)
}

// HoldsNoMail reports whether the top-level folder of that name, and those
// inside it, are for things other than mail.
func (p *Profile) HoldsNoMail(name string) bool {
	return len(p.notMail) > 0 && slices.Contains(p.notMail, strings.ToLower(name))
}

// EndsSession reports whether a refusal means that every command will fail until the next login.
func EndsSession(text string) bool {
	_, found := after(text, func(w words) []string { return w.sessionOver })
	return found || LacksMailbox(text)
}

// LacksMailbox reports whether a refusal says that the login has opened no mailbox.
func LacksMailbox(text string) bool {
	_, found := after(text, func(w words) []string { return w.noMailbox })
	return found
}

// Throttles reports whether a refusal asks the client to stay away for a while.
func Throttles(text string) bool {
	_, found := after(text, func(w words) []string { return slices.Concat(w.throttled, w.waitMillis) })
	return found
}

// WaitMillis returns the word of a refusal that says how many milliseconds to wait, if any.
func WaitMillis(text string) string {
	rest, _ := after(text, func(w words) []string { return w.waitMillis })
	number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	return number
}

// DemandsID reports whether a refusal would be lifted by sending ID.
func DemandsID(text string) bool {
	_, found := after(text, func(w words) []string { return w.needsID })
	return found
}

// after returns what follows, in text, one of any profile's chosen phrases.
func after(text string, choose func(words) []string) (rest string, found bool) {
	text = strings.ToLower(text)
	for i := range table {
		for _, phrase := range choose(table[i].words) {
			if _, rest, found = strings.Cut(text, phrase); found {
				return rest, true
			}
		}
	}
	return "", false
}
