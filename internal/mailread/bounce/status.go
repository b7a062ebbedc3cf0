package bounce

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// maxCodes is how many of the enhanced codes in one passage are looked at.
const maxCodes = 8

var (
	// enhancedCode (RFC 3463) must not be part of an IP address or a version.
	enhancedCode = regexp.MustCompile(`(?:^|[^\w./])([45]\.[0-7]\.\d{1,3})(?:$|[^\w.]|\.(?:\s|$))`)
	// replyCode (RFC 5321) starts a line, or follows a word such as "said:".
	replyCode = regexp.MustCompile(`(?im)(?:^|[:<>(\[;'"]|\b(?:said|code|error|response|with|was|smtp))[ \t]*([45])(?:[0257]\d|[136][0-5])(?:[ :,)\]-]|$)`)
	// continuation is the code that a server repeats on each line of a long reply.
	continuation = regexp.MustCompile(` [45]\d\d[ -][45]\.\d\.\d{1,3} `)
)

// HasCode reports whether a text quotes a server's refusal.
func HasCode(text string) bool { return enhancedCode.MatchString(text) || replyCode.MatchString(text) }

// Status gives the most telling status of a standard report. The code in the
// refusing server's answer beats the stated one, which the reporting server often
// derives from the three digits alone, unless that one says that time ran out.
func Status(stated, answer string) string {
	if stated == "" {
		stated, _ = explain(answer)
		return stated
	}
	code := enhancedCode.FindStringSubmatch(answer)
	if code == nil || code[1][0] != stated[0] || strings.HasSuffix(code[1], ".0.0") || strings.HasSuffix(stated, ".4.7") {
		return stated
	}
	return code[1]
}

// explain gives the status that a passage states or implies, and the words that say why.
func explain(passage string) (status, diagnostic string) {
	reason, reply := reasonIn(fold(passage)), replyCode.FindStringSubmatchIndex(passage)
	at := 0
	if reply != nil {
		at = reply[2]
		status = passage[at:at+1] + cmp.Or(reason, "5.0.0")[1:]
	}
	for i, code := range enhancedCode.FindAllStringSubmatchIndex(passage, maxCodes) {
		// The first code counts, unless a later one says more than "other".
		found := passage[code[2]:code[3]]
		if i == 0 || strings.HasSuffix(status, ".0.0") {
			status = found
		}
		if i == 0 && reply == nil {
			at = strings.LastIndexByte(passage[:code[2]], '\n') + 1
		}
	}
	paragraph, _, _ := strings.Cut(strings.TrimSpace(passage[at:]), "\n\n")
	if status == "" && reason != "" {
		for block := range strings.SplitSeq(passage, "\n\n") {
			if reasonIn(fold(block)) == reason {
				paragraph = block
				break
			}
		}
	}
	diagnostic = strings.Join(strings.Fields(paragraph), " ")
	return cmp.Or(status, reason), cutDiagnostic(diagnostic)
}

// cutDiagnostic bounds a text that may be repeated for each recipient.
func cutDiagnostic(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxDiagnostic)], "")
}

func reasonIn(words string) (status string) {
	for _, r := range reasons {
		if containsAny(words, r.words) {
			return r.status
		}
	}
	return ""
}

// IsPermanent reports whether a failure lies with the address, so that mail to
// it will fail again. Servers often give a vague or a wrong code, so their words count too.
func IsPermanent(r event.Report) bool {
	detail, final := strings.CutPrefix(cmp.Or(r.Status, "5.0.0"), "5.")
	if r.Action != "failed" || !final {
		return false
	}
	words := fold(r.Diagnostic)
	if permanent, known := providerMeaning(r.Status, words); known {
		return permanent
	}
	reason := reasonIn(words)
	switch detail {
	case "1.1", "1.2", "1.3", "1.6", "1.10", "4.4":
		return reason != mailboxFull
	case "1.7", "1.8", "2.2", "2.3", "3.4", "4.7": // The sender, a size, or time.
		return false
	}
	if reason != "" {
		return reason == noMailbox || reason == noDomain || reason == disabled
	}
	// With nothing more to go by, the server's word that it is final holds.
	return detail == "0.0" || detail == "1.0" || detail == "2.1" || detail == "5.0"
}
