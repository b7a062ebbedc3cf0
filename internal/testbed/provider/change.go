package provider

import (
	"slices"
	"strings"
)

const deletedFlag = `\Deleted`

// Keywords is what a server does with a flag that is not one of IMAP's own.
type Keywords string

// The ways to treat keywords.
const (
	// DropsKeywords accepts them, and stores none.
	DropsKeywords Keywords = ""
	KeepsKeywords Keywords = "keeps"
	// RefusesKeywords answers BAD, and says so in PERMANENTFLAGS, as Exchange does.
	RefusesKeywords Keywords = "refuses"
)

func (c *session) selectFolder(rest string) string {
	status := c.examine(rest)
	c.writable = c.open != nil
	if c.writable && c.server.personality.Keywords == RefusesKeywords {
		c.say(`* OK [PERMANENTFLAGS (\Answered \Flagged \Draft \Deleted \Seen $MDNSent)] Permanent flags`)
	}
	return strings.Replace(status, "READ-ONLY", "READ-WRITE", 1)
}

func (c *session) createFolder(name string) string {
	if slices.ContainsFunc(c.server.folders, func(f *folder) bool { return f.Name == name }) {
		return "NO [ALREADYEXISTS] The folder exists"
	}
	c.server.create(name)
	return done
}

// changeMessages is STORE, COPY, MOVE or UID EXPUNGE.
func (c *session) changeMessages(verb string, byUID bool, args []string) string {
	s := c.server
	if !c.writable || verb == "MOVE" && !s.personality.has("MOVE") || verb == "EXPUNGE" && (!byUID || !s.personality.has("UIDPLUS")) {
		return "BAD Not possible here"
	}
	defer s.publish()
	places, status := c.pick(args[0], byUID)
	var messages []*Message
	for _, place := range places {
		messages = append(messages, c.view[place].message)
	}
	switch verb {
	case "STORE":
		return c.store(messages, args[1], args[2:], status)
	case "EXPUNGE":
		for _, m := range messages {
			if c.open.deleted[m] {
				s.take(c.open, m)
			}
		}
		return status
	}
	to, refusal := c.find(args[1:])
	if to == nil {
		return refusal
	}
	for _, m := range messages {
		s.copy(to, m)
		if verb == "MOVE" && !c.open.is(`\All`) {
			s.take(c.open, m)
		}
	}
	return status
}

// store is +FLAGS.SILENT, -FLAGS.SILENT, or -X-GM-LABELS (\Inbox).
func (c *session) store(messages []*Message, item string, flags []string, status string) string {
	s := c.server
	isKeyword := func(flag string) bool { return flag[0] != '\\' }
	if s.personality.Keywords == RefusesKeywords && slices.ContainsFunc(flags, isKeyword) {
		return "BAD Command Argument Error. 11"
	}
	for _, m := range messages {
		for _, flag := range flags {
			switch {
			case item == "-X-GM-LABELS":
				s.take(s.folder("INBOX"), m)
			case item == "-FLAGS.SILENT" && flag == deletedFlag:
				delete(c.open.deleted, m)
			case item == "-FLAGS.SILENT":
				m.flags = slices.DeleteFunc(slices.Clone(m.flags), func(other string) bool { return other == flag })
			case flag == deletedFlag && s.personality.hasLabels() && !c.open.is(`\All`):
				s.take(c.open, m) // Gmail's default setting expunges at once.
			case flag == deletedFlag:
				c.open.deleted[m] = true
			case !isKeyword(flag) || s.personality.Keywords == KeepsKeywords:
				m.flags = slices.Compact(slices.Sorted(slices.Values(append(slices.Clone(m.flags), flag))))
			}
		}
		s.touch(m)
	}
	return status
}
