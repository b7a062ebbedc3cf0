package calendar

import (
	"regexp"
	"slices"
	"strings"

	"github.com/emersion/go-ical"
)

const (
	maxDepth = 8
	maxLines = 20_000
	// maxHead bounds a property's name and parameters, on which go-ical takes quadratic time.
	maxHead = 512
)

var propertyHead = regexp.MustCompile(`^[\w-]+(?:;[\w-]+=(?:"[^"]*"|[^";:,]*)(?:,(?:"[^"]*"|[^";:,]*))*)*:`)

// mend drops the lines on which go-ical would fail or panic, and closes the
// components that are left open.
func mend(text string) (mended string, complete bool) {
	var (
		out   strings.Builder
		open  []string
		lines int
	)
	closeTo := func(depth int) {
		for ; len(open) > depth; open = open[:len(open)-1] {
			out.WriteString("END:" + open[len(open)-1] + "\n")
		}
	}
	complete = true
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		lines++
		if lines > maxLines || len(open) > maxDepth {
			break
		}
		head := propertyHead.FindString(line)
		name, _, _ := strings.Cut(strings.ToUpper(strings.TrimSuffix(head, ":")), ";")
		value := strings.TrimSpace(line[len(head):])
		switch {
		case len(open) == 0 && !strings.EqualFold(line, "BEGIN:VCALENDAR"):
		case name == "BEGIN":
			open = append(open, strings.ToUpper(value))
			out.WriteString("BEGIN:" + value + "\n")
		case name == "END" && slices.Contains(open, strings.ToUpper(value)):
			closeTo(slices.Index(open, strings.ToUpper(value)))
			if len(open) == 0 {
				return out.String(), complete
			}
		case hasPrefixFold(line, "X-") && !slices.Contains(exchangeProperties, name):
		case name == "" || name == "END":
			complete = false
		case len(head) > maxHead: // Thunderbird repeats a whole description in a parameter.
			out.WriteString(name[:min(len(name), maxHead)] + ":" + value + "\n")
			complete = complete && name == ical.PropDescription
		default:
			out.WriteString(head + value + "\n")
		}
	}
	closeTo(0)
	return out.String(), false
}

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}
