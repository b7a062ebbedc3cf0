package template

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// markdownSpecials could start a link, a mention or formatting.
const markdownSpecials = "\\`*_~|[]<>#@"

// markdown escapes a text so that it is shown as written, and at most doubles its length.
//
// Discord takes everything from "https://" to the next space as a link, and reads no escapes in
// that. So a link gets none. It is percent-encoded instead, wherever it could otherwise mention
// somebody or give itself a label in a program that does not take it as a link.
func markdown(text string) string {
	var out markdownWriter
	for text = visible(text); text != ""; {
		start, end := findURL(text)
		out.writeText(text[:start])
		out.writeURL(text[start:end])
		text = text[end:]
	}
	return out.String()
}

type markdownWriter struct {
	strings.Builder
	// afterLink is set from a link to the next white space.
	afterLink bool
}

func (w *markdownWriter) writeText(text string) {
	for _, r := range text {
		if strings.ContainsRune(markdownSpecials, r) {
			w.writeEscape()
		}
		w.afterLink = w.afterLink && !unicode.IsSpace(r)
		w.WriteRune(r)
	}
}

// writeEscape writes a backslash, after a space if it would otherwise become part of a link.
func (w *markdownWriter) writeEscape() {
	if w.afterLink {
		w.WriteByte(' ')
		w.afterLink = false
	}
	w.WriteByte('\\')
}

var linkEncoder = strings.NewReplacer(
	`\`, "%5C", "`", "%60", "|", "%7C", "[", "%5B", "]", "%5D", "@everyone", "%40everyone", "@here", "%40here",
)

// writeURL writes a URL as a link. If that could mislead, it writes text that does not become one.
func (w *markdownWriter) writeURL(url string) {
	link := linkEncoder.Replace(url)
	if hasPlainHost(url) && len(link)-len(url) < utf8.RuneCountInString(url)/2 {
		w.WriteString(link)
		w.afterLink = true
		return
	}
	for i, part := range strings.Split(url, "://") {
		if i > 0 {
			w.writeEscape()
			w.WriteString("://")
		}
		w.writeText(part)
	}
}

// hasPlainHost reports whether a URL leads to the host that it begins with. That is not so
// in https://bank.example@evil.example, for one.
func hasPlainHost(url string) bool {
	_, authority, _ := strings.Cut(url, "://")
	if end := strings.IndexAny(authority, "/?#"); end >= 0 {
		authority = authority[:end]
	}
	first, _ := utf8.DecodeRuneInString(authority)
	return unicode.In(first, unicode.Letter, unicode.Digit) && !strings.ContainsAny(authority, "\\`*~|[]@%")
}

// findURL returns the bounds of the first http or https URL. If there is none, both are the text's length.
func findURL(text string) (start, end int) {
	for at := 0; ; {
		found := strings.Index(text[at:], "://")
		if found < 0 {
			return len(text), len(text)
		}
		colon := at + found
		at = colon + len("://")
		for _, scheme := range [...]string{"https", "http"} {
			if start := colon - len(scheme); start >= 0 && strings.EqualFold(text[start:colon], scheme) {
				return start, at + lengthAfterScheme(text[at:])
			}
		}
	}
}

// lengthAfterScheme returns how much of the text after "://" belongs to the URL. The brackets
// around it and the punctuation after it do not.
func lengthAfterScheme(text string) int {
	depth := 0
	end := strings.IndexFunc(text, func(r rune) bool {
		switch r {
		case '[':
			depth++
		case ']':
			depth--
		}
		return depth < 0 || unicode.IsSpace(r) || strings.ContainsRune(`<>"`, r)
	})
	if end >= 0 {
		text = text[:end]
	}
	return len(strings.TrimRight(text, ".,:;!?')*|`\\"))
}
