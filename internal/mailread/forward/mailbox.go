package forward

import (
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// maxMailbox bounds a sender's name and address, in bytes.
const maxMailbox = 1000

var (
	address = wording.Pattern(wording.Address)
	// bracketed matches an address that stands in brackets, as opposed to one that is used as a name.
	bracketed = wording.Pattern(`[<\[] *(?i:mailto:|smtp:)?(` + wording.Address + `)`)
	// onBehalfOf stands between the Sender and the From of a message, in Outlook.
	onBehalfOf = wording.Pattern(`(?i)[>\]] \*?(?:on behalf of|im auftrag von|de la part de|en nombre de|per conto di|em nome de|namens|w imieniu|от имени|på vegne a[fv])\*? `)
)

// cutAddress returns the first address in text, and what stands around it.
func cutAddress(text string) (before, found, after string) {
	if at := bracketed().FindStringSubmatchIndex(text); at != nil {
		return text[:at[0]], text[at[2]:at[3]], text[at[1]:]
	}
	if at := address().FindStringIndex(text); at != nil {
		return text[:at[0]], text[at[0]:at[1]], text[at[1]:]
	}
	return text, "", ""
}

// mailbox reduces a sender as a mail program shows it to the form of Message.From.
func mailbox(written string) string {
	if len(written) > maxMailbox {
		written = strings.ToValidUTF8(written[:maxMailbox], "")
	}
	if at := onBehalfOf().FindStringIndex(written); at != nil {
		written = written[at[1]:]
	}
	name, found, after := cutAddress(written)
	if comment, ok := strings.CutPrefix(after, " ("); ok && name == "" {
		name, _, _ = strings.Cut(comment, ")")
	}
	name = strings.Trim(strings.ReplaceAll(name, `\"`, `"`), ` *(<,`)
	for _, marks := range [][2]string{{`"`, `"`}, {"'", "'"}, {"«", "»"}, {"„", "”"}, {"„", "“"}, {"“", "”"}} {
		if inner, ok := strings.CutPrefix(name, marks[0]); ok && strings.HasSuffix(inner, marks[1]) {
			name = wording.Trim(strings.TrimSuffix(inner, marks[1]))
		}
	}
	switch {
	case found == "":
		return name
	case name == "" || strings.EqualFold(name, found):
		return found
	case strings.ContainsAny(name, `()<>[]:;@\,"`):
		name = `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(name) + `"`
	}
	return name + " <" + found + ">"
}
