// Package bounce reads the bounces that mail systems write in prose, instead of
// the fields of RFC 3464. It goes by what they have in common: a notice that
// lists each recipient with a reason, and then a copy of the message.
package bounce

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
)

const (
	// maxNotice is how much of a notice is read.
	maxNotice     = 64 << 10
	maxRecipients = 1000
	maxDiagnostic = 500
)

// Notice is a message that may be a bounce.
type Notice struct {
	Subject string
	// Text is what stands before the returned message: see Split.
	Text string
	// Failed lists the recipients that the header names, in X-Failed-Recipients.
	Failed []string
	// Senders are the addresses of the bounce's own sender and recipient.
	Senders []string
	// Addressed lists the recipients of the returned message.
	Addressed []string
	// Certain is set if the header shows it to be a report, whatever its language.
	Certain bool
}

// Split parts a bounce's text into the notice and the message that it returns.
func Split(text string) (notice, returned string) {
	at, fields, firstField := 0, 0, 0
	for line := range strings.Lines(text) {
		if at > maxNotice {
			return text[:at], ""
		}
		if len(line) > maxNotice {
			return strings.ToValidUTF8(text[:maxNotice], ""), ""
		}
		lower := strings.ToLower(strings.TrimSpace(line))
		name, _, isField := strings.Cut(lower, ":")
		switch {
		case at > 0 && len(lower) < 120 && copyHeading.MatchString(lower):
			return text[:at], text[at+len(line):]
		case isField && slices.Contains(traceFields, name):
			if fields == 0 {
				firstField = at
			}
			return text[:firstField], text[firstField:]
		case isField && slices.Contains(addressFields, name):
			fields++
			if fields == 1 {
				firstField = at
			}
		case lower == "" || line[0] != ' ' && line[0] != '\t':
			fields = 0
		}
		at += len(line)
	}
	return text, ""
}

// Read returns a report for each recipient, or none if the notice is no bounce.
// Those of a warning have the action delayed. guessed is set if the notice does
// not list them, so that they come from a sentence or from the returned message.
func Read(n Notice) (reports []event.Report, guessed bool) {
	words := fold(n.Text)
	action := actionOf(n, words)
	if action == "" {
		return nil, false
	}
	mentions := findMentions(n.Text, n.Senders)
	recipients, guessed := chooseRecipients(n, mentions)
	passages := passagesOf(n.Text, mentions, recipients)
	status, diagnostic := explain(n.Text)
	for _, recipient := range recipients {
		r := event.Report{Recipient: recipient, Action: action}
		if r.Status, r.Diagnostic = explain(passages[strings.ToLower(recipient)]); r.Status == "" && status != "" {
			r.Status, r.Diagnostic = status, diagnostic
		}
		switch r.Status = cmp.Or(r.Status, "5.0.0"); action {
		case "delayed":
			r.Status = "4" + r.Status[1:]
		case "delivered":
			r.Status, r.Diagnostic = "2.0.0", ""
		}
		r.Diagnostic = cmp.Or(r.Diagnostic, diagnostic)
		r.Permanent = IsPermanent(r)
		reports = append(reports, r)
	}
	return reports, guessed
}

func actionOf(n Notice, words string) string {
	failed := len(n.Failed) > 0 || containsAny(words, failureWords) || HasCode(n.Text)
	switch {
	case !containsAny(words, givenUpWords) && (containsAny(words, delayWords) || startsWithAny(n.Subject, delaySubjects)):
		return "delayed"
	case !failed && n.Certain && containsAny(words, successWords):
		return "delivered"
	case failed || n.Certain || reasonIn(words) != "":
		return "failed"
	}
	return ""
}

// IsRefusal reports whether a list's notice says that it did not post a message, and will not.
func IsRefusal(notice string) bool {
	words := fold(notice)
	return containsAny(words, refusalWords) && !strings.Contains(words, "approval")
}

// IsSubject reports whether a subject is one that mail systems give to bounces.
func IsSubject(subject string) bool { return startsWithAny(subject, bounceSubjects) }

// startsWithAny looks no further, since the original's subject often follows.
func startsWithAny(subject string, starts []string) bool {
	subject = fold(subject[:min(len(subject), 200)])
	whole, untagged := strings.TrimLeft(subject, "[*! "), Untagged(subject)
	return slices.ContainsFunc(starts, func(start string) bool { return strings.HasPrefix(whole, start) || strings.HasPrefix(untagged, start) })
}

// Untagged returns a subject without what gateways put before it, such as [EXTERNAL] or ***SPAM***.
func Untagged(subject string) string {
	for subject != "" && strings.IndexByte("[{*", subject[0]) >= 0 {
		inside := strings.TrimLeft(subject, "[{*")
		end := strings.IndexAny(inside, "]}*")
		if end < 0 {
			break
		}
		subject = strings.TrimLeft(strings.TrimLeft(inside[end:], "]}*"), ": ")
	}
	return subject
}

// IsDaemon reports whether an address is a mail system's own.
func IsDaemon(a event.Address) bool {
	local, _, _ := strings.Cut(a.Email, "@")
	for _, name := range []string{local, a.Name} {
		if len(name) < 80 && containsAny(separators.Replace(strings.ToLower(name)), daemonNames) {
			return true
		}
	}
	return false
}

var separators = strings.NewReplacer("-", "", "_", "", ".", "", " ", "")

// fold lowers the case, and makes one space of any white space.
func fold(text string) string {
	return strings.ReplaceAll(strings.ToLower(strings.Join(strings.Fields(text), " ")), "’", "'")
}

func containsAny(text string, phrases []string) bool {
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(text, phrase) })
}

// copyHeading is the line that stands before the returned message.
var copyHeading = regexp.MustCompile(`^[\W_]*(?:` +
	`(?:this is|below this line is|included is|attached is|here is) a copy of (?:the|your)\b.*` +
	`|(?:the )?(?:original|unsent|returned|undelivered|your) (?:e-?mail|mail|message)(?: headers?| info)?(?: (?:is )?(?:as )?(?:follows?|following|below))?` +
	`|(?:the )?headers? of the (?:original|returned) message.*` +
	`|(?:message )?headers? follows?|message text follows.*|below is a copy.*|original message contents` +
	`|ursprüngliche nachricht|message d'origine|mensaje original|messaggio originale` +
	`)[\W_]*$`)

// traceFields begin a returned header, or show that the addressFields before them did.
var (
	traceFields   = []string{"received", "return-path", "dkim-signature", "domainkey-signature", "mime-version", "x-received", "x-mailer"}
	addressFields = []string{"from", "to", "cc", "date", "subject", "message-id", "reply-to", "sender", "content-type"}
)
