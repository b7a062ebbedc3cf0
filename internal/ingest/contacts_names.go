package ingest

import (
	"hash/fnv"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

const (
	// longestName is in bytes.
	longestName = 256
	// mostFormerNames is how many of its other names a contact remembers.
	mostFormerNames = 16
	// formerNameWait is how long a contact's name must have been out of use before one of its
	// former names comes back. A phone and a desktop program would otherwise take turns.
	formerNameWait = 30 * 24 * time.Hour
)

// cleanName returns a person's name as one short line, or "" if it only repeats the address.
func cleanName(person event.Address) string {
	name := strings.ToValidUTF8(person.Name[:min(len(person.Name), longestName)], "")
	name = strings.Join(strings.FieldsFunc(name, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
	if len(name) >= 2 && name[0] == '\'' && name[len(name)-1] == '\'' { // Outlook quotes the names in a reply.
		name = strings.TrimSpace(name[1 : len(name)-1])
	}
	if db.SameAddress(strings.Trim(name, "<>"), person.Email) {
		return ""
	}
	return name
}

// nameHash is the same for names that differ only in case, punctuation and the order of their
// words, as "Bo Reed" and "REED, Bo" do. It is stored, so how it is made must not change.
func nameHash(name string) int64 {
	words := strings.FieldsFunc(event.Fold(name), func(r rune) bool { return unicode.IsSpace(r) || unicode.IsPunct(r) })
	slices.Sort(words)
	h := fnv.New64a()
	h.Write([]byte(strings.Join(words, " ")))
	return int64(h.Sum64())
}

func sameName(a, b string) bool { return a == b || nameHash(a) == nameHash(b) }

// rename applies the name that a message gives a person, and reports whether that replaced
// the present one. What the account calls a person counts only while there is no other name.
// Among a person's own names, the latest counts.
func rename(n *db.ContactName, p *mention) (renamed bool) {
	if p.Name == "" || p.sent && n.Name != "" {
		return false
	}
	if p.sent {
		n.Name = p.Name
		return true
	}
	// A received time in the future would keep every later name out.
	used := earlier(p.of.Received, p.of.Indexed)
	switch {
	case n.Name != "" && sameName(n.Name, p.Name):
	case !n.Own || replaces(n, p, used):
		if n.Own {
			noteFormer(n, n.Name)
		}
		n.Name = p.Name
		renamed = true
	default:
		noteFormer(n, p.Name)
		return false
	}
	n.Own = true
	n.LastUsed = later(n.LastUsed, used)
	return renamed
}

// replaces reports whether another of a person's own names takes the place of the present one.
func replaces(n *db.ContactName, p *mention, used time.Time) bool {
	switch {
	case p.arrival == nil || p.history():
		return used.After(n.LastUsed) // Older mail is indexed in no certain order.
	case slices.Contains(n.Former, nameHash(p.Name)):
		return used.Sub(n.LastUsed) > formerNameWait
	}
	return !used.Before(n.LastUsed)
}

func noteFormer(n *db.ContactName, name string) {
	if hash := nameHash(name); !slices.Contains(n.Former, hash) {
		// The result is a new slice, since a held event may share the old one.
		n.Former = slices.Concat(n.Former[max(0, len(n.Former)-mostFormerNames+1):], []int64{hash})
	}
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
