package settings

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
)

// Selection says which folders are watched. Both lists hold names, wildcards and roles.
type Selection struct {
	Include, Exclude []string
}

// Watches reports whether a folder is to be watched. One that holds things other than mail
// is watched only if Include names it by more than a wildcard.
func (s Selection) Watches(f event.Folder, notMail bool) bool {
	patterns := s.Include
	if notMail {
		patterns = slices.DeleteFunc(slices.Clone(patterns), func(p string) bool { return strings.HasPrefix(p, "*") })
	}
	return anyMatches(patterns, f) && !s.Excludes(f)
}

// Excludes reports whether Exclude names the folder.
func (s Selection) Excludes(f event.Folder) bool { return anyMatches(s.Exclude, f) }

// LeavesOut reports whether the folder that a filter names is certain not to be watched,
// whatever the server turns out to call its folders.
func (s Selection) LeavesOut(name string) bool {
	isRole := func(pattern string) bool { _, ok := event.ParseRole(pattern); return ok }
	if role, ok := event.ParseRole(name); ok {
		// Any name might have that role.
		f := event.Folder{Role: role}
		return s.Excludes(f) ||
			!anyMatches(s.Include, f) && !slices.ContainsFunc(s.Include, func(p string) bool { return !isRole(p) })
	}
	f := event.Folder{Name: name}
	if strings.EqualFold(name, "INBOX") {
		f.Role = event.Inbox
	} else if len(name) > len("INBOX.") && strings.EqualFold(name[:len("INBOX")], "INBOX") {
		f.Prefix = name[:len("INBOX.")]
	}
	prefixed := event.Folder{Name: "INBOX." + name}
	mightHaveRole := f.Role == "" && slices.ContainsFunc(s.Include, isRole)
	return s.Excludes(f) ||
		!anyMatches(s.Include, f) && !anyMatches(s.Include, prefixed) && !mightHaveRole
}

func anyMatches(patterns []string, f event.Folder) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		if !strings.ContainsAny(pattern, "*?") {
			return f.Is(pattern)
		}
		pattern = event.Fold(pattern)
		return wildcardMatches(pattern, event.Fold(f.Name)) ||
			f.Prefix != "" && wildcardMatches(pattern, event.Fold(strings.TrimPrefix(f.Name, f.Prefix)))
	})
}

// wildcardMatches knows only * and ?. Unlike path.Match, it lets * cross a
// slash and takes brackets, which some folders have in their names, as they are.
func wildcardMatches(pattern, name string) bool {
	var afterStar, retryFrom string
	starred := false
	for name != "" {
		p, patternStep := utf8.DecodeRuneInString(pattern)
		n, nameStep := utf8.DecodeRuneInString(name)
		switch {
		case p == '*':
			pattern = pattern[1:]
			starred = true
			afterStar, retryFrom = pattern, name
		case pattern != "" && (p == '?' || p == n):
			pattern, name = pattern[patternStep:], name[nameStep:]
		case starred:
			_, step := utf8.DecodeRuneInString(retryFrom)
			retryFrom = retryFrom[step:]
			pattern, name = afterStar, retryFrom
		default:
			return false
		}
	}
	return strings.Trim(pattern, "*") == ""
}
