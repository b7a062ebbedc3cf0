package mailread

import (
	"cmp"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// deliveryFields are the fields in which servers record the envelope's recipient, the most
// faithful first. Only X-Original-To shows an alias on Postfix.
var deliveryFields = [...]string{"x-original-to", "envelope-to", "delivered-to"}

// Recipient returns the address that a message was delivered for: the one that its server
// recorded, else the To or Cc address that is the account's, else the account's.
func Recipient(m *event.Message, account string) string {
	if m.Recipient != "" {
		return m.Recipient
	}
	// Mail that an older release indexed has no Recipient, but its fields may be at hand.
	for _, name := range deliveryFields {
		for _, field := range m.Headers {
			if strings.EqualFold(field.Name, name) && deliveredTo(field.Value) != "" {
				return deliveredTo(field.Value)
			}
		}
	}
	untagged := ""
	for _, list := range [...][]event.Address{m.To, m.Cc} {
		for _, a := range list {
			plain, tag := CutTag(a.Email)
			// Applications route by the tag, so a tagged form is preferred.
			if tag != "" && strings.EqualFold(plain, account) && deliveredTo(a.Email) == a.Email {
				return a.Email
			}
			if strings.EqualFold(a.Email, account) {
				untagged = cmp.Or(untagged, a.Email)
			}
		}
	}
	return cmp.Or(untagged, account)
}

// CutTag takes "desk+eu@example.com" apart into "desk@example.com" and "eu".
func CutTag(address string) (plain, tag string) {
	at := max(strings.LastIndexByte(address, '@'), 0)
	user, tag, tagged := strings.Cut(address[:at], "+")
	if !tagged {
		return address, ""
	}
	return user + address[at:], tag
}

// deliveredTo returns the first address of a delivery field, or "" if the field holds something
// else, as "Delivered-To: mailing list help@example.com" does.
func deliveredTo(value string) string {
	const longest = 320
	first, _, _ := strings.Cut(value, ",")
	if open := strings.LastIndexByte(first, '<'); open >= 0 {
		first = first[open+1:]
	}
	first = strings.Trim(first, "> \t")
	at := strings.LastIndexByte(first, '@')
	isOdd := func(r rune) bool { return r <= ' ' || strings.ContainsRune("<>;\"\u0085\u2028\u2029", r) }
	if at < 1 || at == len(first)-1 || len(first) > longest || strings.ContainsFunc(first, isOdd) {
		return ""
	}
	return first
}

// listFields are the raw fields that tell whether a message has passed through a list, and who wrote it.
type listFields struct {
	isList bool
	// post is the list's own address.
	post string
	// originalFrom is the From that the list replaced, and originalSender the writer's bare address.
	originalFrom, originalSender []byte
}

// note keeps a field if it is one of these.
func (l *listFields) note(lowerName, value []byte) {
	switch string(lowerName) {
	case "list-id":
		l.isList = true
	case "list-post":
		_, address, _ := strings.Cut(strings.ToLower(unfold(value)), "mailto:")
		l.isList = true
		l.post = cmp.Or(l.post, deliveredTo(address[:strings.IndexAny(address+">", ">?")]))
	case "mailing-list": // Google Groups writes "list help@example.com; contact ...".
		address, _, _ := strings.Cut(strings.TrimPrefix(unfold(value), "list "), ";")
		l.isList = true
		l.post = cmp.Or(l.post, deliveredTo(address))
	case "x-original-from":
		if l.originalFrom == nil {
			l.originalFrom = value
		}
	case "x-original-sender", "x-mailfrom":
		if l.originalSender == nil {
			l.originalSender = value
		}
	}
}

// writer returns who wrote a message, if a list has put its own address in From. Lists do
// that so that their copies pass DMARC.
func (l *listFields) writer(h *header, m *event.Message) event.Address {
	if len(m.From) == 0 || !l.isList && l.originalFrom == nil {
		return event.Address{}
	}
	from := m.From[0]
	isOther := func(a event.Address) bool {
		return strings.Contains(a.Email, "@") && !strings.EqualFold(a.Email, from.Email) && !strings.EqualFold(a.Email, l.post)
	}
	if original := firstOf(appendAddresses(nil, h.text(l.originalFrom))); isOther(original) {
		return original
	}
	name, _, saysVia := strings.Cut(from.Name, " via ")
	name = strings.Trim(name, `'" `)
	if !l.isList || !saysVia && !strings.EqualFold(from.Email, l.post) {
		return event.Address{}
	}
	// Mailman adds the writer to Reply-To or to Cc.
	for _, a := range slices.Concat(m.ReplyTo, m.Cc) {
		if saysVia && a.Name == name && isOther(a) {
			return a
		}
	}
	candidates := appendAddresses(nil, h.text(l.originalSender))
	if saysVia {
		candidates = append(candidates, m.ReplyTo...)
	}
	if i := slices.IndexFunc(candidates, isOther); i >= 0 && saysVia {
		return event.Address{Email: candidates[i].Email, Name: name}
	} else if i >= 0 {
		return candidates[i]
	}
	return event.Address{}
}

// isFromOwnGroup reports whether a list of the account's own domain has passed a message on.
// People write to such a group, as to help@, in the way that they write to a mailbox.
func isFromOwnGroup(rawHeader []byte, account string) bool {
	m, list := readHeader(rawHeader)
	group := list.post
	if m.OriginalFrom.Email != "" {
		group = m.From[0].Email
	}
	_, domain, _ := strings.Cut(strings.ToLower(account), "@")
	group = strings.ToLower(group)
	return domain != "" && (strings.HasSuffix(group, "@"+domain) || strings.HasSuffix(group, "."+domain))
}
