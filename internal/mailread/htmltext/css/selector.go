package css

import (
	"regexp"
	"strings"
	"sync"

	"golang.org/x/net/html"

	"github.com/imaphook/imaphook/internal/mailread/htmltext/htmlwalk"
)

// rank orders the declarations of one property: the highest wins. Its low bits are the
// declaration's position in the sheet, and the constants are what each trait adds.
type rank uint64

const (
	byElement rank = 1 << (24 + 10*iota)
	byClass
	byID
	byStyleAttribute rank = 1 << 60
	important        rank = 1 << 61
)

// maxSelector bounds a selector, in bytes, so that no count in a rank overflows.
const maxSelector = 512

type selector struct {
	// key is what an element must have to match: "p", ".note", "p.note", "#top", "[href" or "*".
	key         string
	specificity rank
	// uncertain is set if the selector asks for more than its key.
	uncertain bool
}

var (
	simpleSelector = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(?:\*|[\pL\d_-]*(?:[.#][\pL\d_-]+)?)$`) })
	selectorPart   = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\(.*?\)|\[[\pL\d_-]*|=[^\]]*|(?:[.#]|::?)?[\pL\d_-]+`)
	})
)

// parseSelector reports false for a selector that does not style an element of a page at rest.
func parseSelector(text string) (selector, bool) {
	text = strings.TrimFunc(unescape(text), isSpace)
	if text == "" || len(text) > maxSelector {
		return selector{}, false
	}
	s := selector{key: "*", uncertain: !simpleSelector().MatchString(text)}
	for compound := range split(text, " \t\r\n>+~") {
		s.key = "*"
		for _, part := range selectorPart().FindAllString(compound, -1) {
			switch part {
			case ":hover", ":active", ":focus", ":visited", ":checked", ":before", ":after", "::before", "::after", "::selection":
				return selector{}, false
			}
			s.add(part)
		}
	}
	return s, true
}

// add takes in one part of the selector, such as "p" or ".note".
func (s *selector) add(part string) {
	switch part[0] {
	case '(', '=':
	case ':':
		s.specificity += byClass
	case '[':
		s.specificity += byClass
		if !strings.ContainsAny(s.key, ".#") {
			s.key = strings.ToLower(part)
		}
	case '.':
		s.specificity += byClass
		s.qualify(part)
	case '#':
		s.specificity += byID
		s.qualify(part)
	default:
		s.specificity += byElement
		s.key = strings.ToLower(part)
	}
}

func (s *selector) qualify(classOrID string) {
	if strings.ContainsAny(s.key, "*[.#") {
		s.key = ""
	}
	s.key += classOrID
}

// keys returns the keys of all selectors that can match an element.
func keys(tag html.Token) []string {
	// A longer name is that of no HTML element, and would be copied for each class.
	name := tag.Data[:min(len(tag.Data), 32)]
	found := []string{"*", name}
	for _, a := range tag.Attr {
		found = append(found, "["+a.Key)
	}
	if id := htmlwalk.Attribute(tag, "id"); id != "" {
		found = append(found, "#"+id, name+"#"+id)
	}
	for class := range strings.FieldsSeq(htmlwalk.Attribute(tag, "class")) {
		found = append(found, "."+class, name+"."+class)
	}
	return found
}
