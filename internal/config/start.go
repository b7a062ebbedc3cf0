package config

import "github.com/imaphook/imaphook/imapwatch"

// ParseStart reads a start_from that has been checked before. Any other text gives now.
func ParseStart(text string) imapwatch.StartFrom {
	return resolveStart(scope{findings: &findings{}}, text)
}

func resolveStart(s scope, text string) imapwatch.StartFrom {
	switch word := fold(text); {
	case word == "" || word == "now" || word == "0":
	case word == "all":
		return imapwatch.StartFrom{All: true}
	case len(word) > 1 && word[0] == '-':
		return imapwatch.StartFrom{Offset: -s.duration("start_from", trim(text)[1:], 0, 0)}
	case len(word) > 1 && word[0] == '+':
		return imapwatch.StartFrom{Offset: s.duration("start_from", trim(text)[1:], 0, 0)}
	default:
		s.fail("start_from", "is not a starting point; use now, all, or a time with its sign, such as -30d or +30d")
	}
	return imapwatch.StartFrom{}
}

// FormatStart writes a start_from as ParseStart reads it.
func FormatStart(start imapwatch.StartFrom) string {
	switch {
	case start.All:
		return "all"
	case start.Offset < 0:
		return "-" + formatDuration(-start.Offset)
	case start.Offset > 0:
		return "+" + formatDuration(start.Offset)
	}
	return "now"
}

// WithDefaultStart returns the account with this start_from, unless it has one of its own.
func (a Account) WithDefaultStart(start imapwatch.StartFrom) Account {
	if !a.OwnStart {
		a.StartFrom = start
	}
	return a
}
