package forward

import (
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// subjectPrefix matches a first word with a colon. Lists and mail gateways put their tags before it.
var subjectPrefix = wording.Pattern(`(?i)^(?:\s|\[[^\]:]*\]:?|\*+[^*:]+\*+|\(?ext(?:ern(?:al|e|o)?)?\b[):]*)*\[?(\pL+)\.?(?:\[\d+\])? ?[:：]\s*`)

// cutSubjectPrefix splits "Fwd: Order" into "fwd" and "Order". The prefix is "" if there is none.
func cutSubjectPrefix(subject string) (prefix, title string) {
	if match := subjectPrefix().FindStringSubmatch(subject); match != nil {
		return strings.ToLower(match[1]), subject[len(match[0]):]
	}
	return "", subject
}

// isForwardPrefix reports whether a prefix marks a forward. "VS" does so in Danish and Norwegian, but marks a reply in Finnish.
func isForwardPrefix(prefix string, finnish bool) bool {
	switch prefix {
	case "fw", "fwd", "wg", "wtr", "tr", "rv", "i", "enc", "doorst", "pd", "vb", "vl", "videresend", "ilt", "redir", "továbbítás",
		"пересл", "πρθ", "転送", "转发", "轉寄", "轉發", "전달":
		return true
	case "vs":
		return !finnish
	default:
		return false
	}
}

func isReplyPrefix(prefix string) bool {
	switch prefix {
	case "re", "aw", "sv", "r", "rif", "res", "antw", "odp", "ynt", "vá", "ответ", "απ", "返信", "回复", "答复", "回覆", "답장", "회신":
		return true
	default:
		return false
	}
}
