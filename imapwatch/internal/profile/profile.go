// Package profile holds all that is known of particular providers and servers,
// as one table with the source of each fact. Other code reads a Profile, and never
// checks for a provider by name. A server that is not recognised gets the zero Profile,
// and is watched correctly as long as it has none of these quirks. Nothing here does I/O or fails.
package profile

import (
	"slices"
	"strings"
)

// Profile describes the quirks of one kind of server, which its capabilities do not reveal.
type Profile struct {
	Name string

	// The server is recognised by any of these: a capability, words in its greeting, or
	// the domain of its host.
	capability string
	greeting   string
	domains    []string

	// windows are the limits that the server may put on a folder. A folder with exactly
	// that many messages may be showing only its newest ones.
	windows []uint32
	// notMail are the top-level folders, in lower case, that hold such things as contacts.
	notMail []string
	// NeedsID is set if no folder opens before the client has sent ID.
	NeedsID bool
	// AccountModSeq is set if a change anywhere raises every folder's HIGHESTMODSEQ.
	AccountModSeq bool
	// PaddedSizes is set if the size given for a part includes that part's header.
	PaddedSizes bool
	// EstimatedSizes is set if the sizes of messages and parts are only estimates.
	EstimatedSizes bool

	// authServers has the server that writes Authentication-Results for each IMAP host. It goes by
	// the exact host, because any server can imitate a greeting. A provider has one only if
	// its own field is on all incoming mail, and above any that the sender wrote.
	authServers []hostedAuthServer

	// These phrases are looked for in every server's refusals, whatever its profile,
	// because a proxy can hide which provider is behind it.
	phrases phrases
}

// phrases are pieces of text, in lower case, that give the meaning of a server's NO or BAD.
type phrases struct {
	// sessionOver means that the session has ended, though the connection stays open.
	sessionOver []string
	// noMailbox means that the login was accepted but opened no mailbox. It also ends the session.
	noMailbox []string
	// throttled means that the client must stay away for a while.
	throttled []string
	// waitMillis comes before the number of milliseconds to wait.
	waitMillis []string
	// needsID means that the command will work once the client has sent ID.
	needsID []string
}

// Recognise returns the profile of the server at host. The capabilities must be in upper case.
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
	_, found := findPhrase(text, func(p phrases) []string { return p.sessionOver })
	return found || LacksMailbox(text)
}

// LacksMailbox reports whether a refusal says that the login has opened no mailbox.
func LacksMailbox(text string) bool {
	_, found := findPhrase(text, func(p phrases) []string { return p.noMailbox })
	return found
}

// Throttles reports whether a refusal asks the client to stay away for a while.
func Throttles(text string) bool {
	_, found := findPhrase(text, func(p phrases) []string { return slices.Concat(p.throttled, p.waitMillis) })
	return found
}

// WaitMillis returns the number of milliseconds that a refusal asks the client to wait, as
// unchecked text, or "" if it names none.
func WaitMillis(text string) string {
	rest, _ := findPhrase(text, func(p phrases) []string { return p.waitMillis })
	number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	return number
}

// DemandsID reports whether a refusal would be lifted by sending ID.
func DemandsID(text string) bool {
	_, found := findPhrase(text, func(p phrases) []string { return p.needsID })
	return found
}

// findPhrase searches text for the phrases that choose picks from each profile, and
// returns the text after the first one that it finds, in lower case.
func findPhrase(text string, choose func(phrases) []string) (rest string, found bool) {
	text = strings.ToLower(text)
	for i := range table {
		for _, phrase := range choose(table[i].phrases) {
			if _, rest, found = strings.Cut(text, phrase); found {
				return rest, true
			}
		}
	}
	return "", false
}
