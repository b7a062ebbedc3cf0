package template

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// filter changes a value's text.
type filter func(string) string

func newFilter(name string, arguments []string) (filter, error) {
	if f, ok := map[string]filter{"line": Line, "markdown": markdown, "slack": Slack, "time": isoTime}[name]; ok {
		if len(arguments) > 0 {
			return nil, fmt.Errorf("%s takes nothing after it; put a | before another filter", name)
		}
		return f, nil
	}
	switch name {
	case "cut":
		most, err := strconv.Atoi(strings.Join(arguments, " "))
		if err != nil || most < 1 {
			return nil, errors.New("cut needs a number of characters, as in cut 80")
		}
		return func(text string) string { return Cut(text, most) }, nil
	case "default":
		if len(arguments) == 1 {
			if fallback, quoted := unquote(arguments[0]); quoted {
				return func(text string) string {
					if strings.TrimSpace(text) == "" {
						return fallback
					}
					return text
				}, nil
			}
		}
		return nil, errors.New("default needs a text in quotes, as in default 'none'")
	}
	return nil, fmt.Errorf("there is no filter %.60q; use cut, default, line, markdown, slack or time", name)
}

// Cut limits a text to most characters. A text that was shortened ends in an ellipsis.
func Cut(text string, most int) string {
	n, last := 0, 0
	for at := range text {
		n++
		if n > most {
			return text[:last] + "…"
		}
		last = at
	}
	return text
}

// Line joins the words of a text into one line, with single spaces.
func Line(text string) string {
	var line strings.Builder
	for word := range strings.FieldsSeq(text) {
		if line.Len() > 0 {
			line.WriteByte(' ')
		}
		line.WriteString(word)
	}
	return line.String()
}

var slackEntities = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// Slack escapes a text so that Slack cannot read it as a mention or as a link with a label.
func Slack(text string) string { return slackEntities.Replace(visible(text)) }

// visible drops control characters, and those that reorder text and so can disguise an address.
func visible(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) {
			return -1
		}
		return r
	}, text)
}

// isoTime formats Unix seconds as RFC 3339, and leaves any other text as it is.
func isoTime(text string) string {
	seconds, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return text
	}
	return time.Unix(seconds, 0).UTC().Format(time.RFC3339)
}
