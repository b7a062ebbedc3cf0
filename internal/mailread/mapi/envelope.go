package mapi

import (
	"cmp"
	"io"
	"mime"
	"net/mail"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
)

// Subject returns a message's subject, with any prefix such as "RE: ".
func (o *Object) Subject() string {
	if subject := cmp.Or(o.ExactText(Subject), unlessBlank(o.decode(SubjectPrefix)+o.decode(NormalizedSubject))); subject != "" {
		return subject
	}
	subject, _ := o.wordDecoder().DecodeHeader(o.Field("Subject"))
	return o.ToUTF8(subject, "utf-8")
}

// From returns whom a message is from, who may have had a delegate send it. Exchange
// names its own users by X.500 addresses. If no SMTP address is known, Email is empty.
func (o *Object) From() event.Address {
	author := o.Address(SentRepresentingName, SentRepresentingSMTP, SentRepresentingEmail)
	if author.Email != "" {
		return author
	}
	if listed := o.FieldAddresses("From"); len(listed) > 0 {
		return event.Address{Email: listed[0].Email, Name: cmp.Or(listed[0].Name, author.Name)}
	}
	sender := o.Address(SenderName, SenderSMTP, SenderEmail)
	sender.Email = cmp.Or(sender.Email, o.ownerSMTP(o.Text(SenderEmail, SentRepresentingEmail)))
	// A delegate's address must not be given out under the author's name.
	if sender.Email == "" || sender.Name == "" {
		sender.Name = cmp.Or(author.Name, sender.Name)
	}
	return sender
}

// ownerSMTP returns the SMTP address for an X.500 address, if that belongs to the
// mailbox in which the message was written. Sent mail often has it nowhere else.
func (o *Object) ownerSMTP(x500 string) string {
	// The account is a number, an X.500 address and a name, which is usually the SMTP address.
	// Older versions put the server's name before the X.500 address.
	account := strings.Split(o.Text(PrimarySendAccount), "\x01")
	switch {
	case x500 == "":
	case strings.EqualFold(x500, o.Text(CreatorEmail)) && o.has(CreatorSMTP):
		return SMTP(o.Text(CreatorSMTP))
	case len(account) == 3 && strings.HasSuffix(strings.ToLower(account[1]), strings.ToLower(x500)):
		return SMTP(account[2])
	}
	return ""
}

// Address returns a name with the first of the addresses that is an SMTP address.
func (o *Object) Address(name ID, addresses ...ID) event.Address {
	found := event.Address{Name: o.Text(name)}
	for _, id := range addresses {
		found.Email = cmp.Or(found.Email, SMTP(o.Text(id)))
	}
	return found
}

// SMTP returns an address without Outlook's prefix "SMTP:". It returns "" for any
// other kind of address, and for one with characters that only quoting would allow.
func SMTP(address string) string {
	const (
		prefix  = "SMTP:"
		longest = 254 // RFC 5321, section 4.5.3.1.3
	)
	if len(address) > len(prefix) && strings.EqualFold(address[:len(prefix)], prefix) {
		address = address[len(prefix):]
	}
	address = strings.Trim(address, "<>'")
	local, domain, _ := strings.Cut(address, "@")
	isSpecial := func(r rune) bool { return r <= ' ' || strings.ContainsRune("\x7f\"(),:;<>@[\\]", r) }
	isX500 := strings.HasPrefix(strings.ToLower(local), "/o=")
	if local == "" || domain == "" || isX500 || len(address) > longest || strings.ContainsFunc(local+domain, isSpecial) {
		return ""
	}
	return address
}

// Sent returns when a message was sent, or the zero time.
func (o *Object) Sent() time.Time {
	sent := o.Time(ClientSubmitTime)
	if written, err := mail.ParseDate(o.Field("Date")); err == nil && sent.IsZero() && IsPlausible(written.UTC()) {
		return written.UTC()
	}
	return sent
}

// Field returns a field of the header that the message arrived with, unfolded.
// Package net/mail cannot read that header, since Exchange may put a title above it.
func (o *Object) Field(name string) string {
	var value strings.Builder
	found := false
	for line := range strings.Lines(o.Text(TransportHeaders)) {
		line = strings.TrimRight(line, "\r\n")
		continues := strings.HasPrefix(line, " ") || strings.HasPrefix(line, "\t")
		if line == "" || found && !continues {
			break
		}
		if found {
			value.WriteString(line)
		} else if key, rest, ok := strings.Cut(line, ":"); ok && strings.EqualFold(key, name) {
			found = true
			value.WriteString(rest)
		}
	}
	return strings.TrimSpace(value.String())
}

// FieldAddresses returns the SMTP addresses in a field of the header that the message arrived with.
func (o *Object) FieldAddresses(name string) []event.Address {
	parser := mail.AddressParser{WordDecoder: o.wordDecoder()}
	parsed, _ := parser.ParseList(o.Field(name))
	var list []event.Address
	for _, address := range parsed {
		if email := SMTP(address.Address); email != "" {
			list = append(list, event.Address{Email: email, Name: o.ToUTF8(address.Name, "utf-8")})
		}
	}
	return list
}

func (o *Object) wordDecoder() *mime.WordDecoder {
	return &mime.WordDecoder{CharsetReader: func(charset string, r io.Reader) (io.Reader, error) {
		text, err := io.ReadAll(r)
		return strings.NewReader(o.ToUTF8(string(text), charset)), err
	}}
}
