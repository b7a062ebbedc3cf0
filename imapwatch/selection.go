package imapwatch

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// watches reports whether a folder is to be watched. One that holds no mail is
// only if Folders names it, by more than a wildcard.
func (a Account) watches(f client.Folder) bool {
	patterns := a.Folders
	if f.NotMail {
		patterns = slices.DeleteFunc(slices.Clone(patterns), func(p string) bool { return strings.HasPrefix(p, "*") })
	}
	return anyMatches(patterns, f.Folder) && !anyMatches(a.ExcludeFolders, f.Folder)
}

// Excludes reports whether the account's settings leave out the folder that a
// filter names, whatever the server turns out to call its folders.
func (a Account) Excludes(name string) bool {
	a = a.WithDefaults()
	isRole := func(pattern string) bool { _, ok := event.ParseRole(pattern); return ok }
	if role, ok := event.ParseRole(name); ok {
		// Any name might have that role.
		f := event.Folder{Role: role}
		return anyMatches(a.ExcludeFolders, f) ||
			!anyMatches(a.Folders, f) && !slices.ContainsFunc(a.Folders, func(p string) bool { return !isRole(p) })
	}
	f := event.Folder{Name: name}
	if strings.EqualFold(name, "INBOX") {
		f.Role = event.Inbox
	} else if len(name) > len("INBOX.") && strings.EqualFold(name[:len("INBOX")], "INBOX") {
		f.Prefix = name[:len("INBOX.")]
	}
	prefixed := event.Folder{Name: "INBOX." + name}
	mightHaveRole := f.Role == "" && slices.ContainsFunc(a.Folders, isRole)
	return anyMatches(a.ExcludeFolders, f) ||
		!anyMatches(a.Folders, f) && !anyMatches(a.Folders, prefixed) && !mightHaveRole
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
			starred, afterStar, retryFrom = true, pattern, name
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
