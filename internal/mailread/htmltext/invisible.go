package htmltext

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	blackFlag = '\U0001F3F4'
	nonJoiner = '\u200c'
	joiner    = '\u200d'
)

// isInvisible reports whether a character shows nothing after the character before it. Such characters
// can spell a message that only a program reads. Joiners and variation selectors count only where they
// have nothing to act on, since emoji, Persian and Japanese names need them.
func isInvisible(r, before rune) bool {
	switch {
	case r < '\u00ad':
		return unicode.IsControl(r) && !unicode.IsSpace(r)
	case r == nonJoiner || r == joiner:
		return before <= unicode.MaxASCII || before == nonJoiner || before == joiner
	case unicode.Is(unicode.Variation_Selector, r):
		return unicode.Is(unicode.Variation_Selector, before) || unicode.IsSpace(before) || r > 0xffff && !unicode.Is(unicode.Han, before)
	default:
		isTag := r >= 0xe0000 && r <= 0xe007f
		return isTag || r >= '\u2060' && r <= '\u2064' || strings.ContainsRune("\u00ad\u034f\u180e\u200b\ufeff", r)
	}
}

// Visible returns a text without the characters that show nothing, for a reader that is a program.
// It drops more than Render does: also those that only steer the direction or shape of other characters.
func Visible(text string) string {
	var visible strings.Builder
	visible.Grow(len(text))
	before := ' '
	for i, r := range text {
		if isInvisible(r, before) || isFormatting(r, before) {
			continue
		}
		visible.WriteRune(r)
		if r == blackFlag {
			visible.WriteString(flagTags(text[i+utf8.RuneLen(r):]))
		}
		before = r
	}
	return visible.String()
}

// VisibleAddress marks where an address has characters that show nothing. Without them, it could pass for one that it is not.
func VisibleAddress(email string) string {
	if Visible(email) == email {
		return email
	}
	return strings.Map(func(r rune) rune {
		if Visible(string(r)) == "" {
			return utf8.RuneError
		}
		return r
	}, email)
}

// isFormatting reports whether a character has no shape of its own, and is not needed to spell a word or an emoji.
func isFormatting(r, before rune) bool {
	switch {
	case r == '\t' || r == '\n':
		return false
	case r <= unicode.MaxLatin1:
		return unicode.IsControl(r)
	case unicode.Is(unicode.Variation_Selector, r):
		return before <= unicode.MaxASCII && !strings.ContainsRune("#*0123456789", before) // Those begin keycap emoji.
	case r == nonJoiner || r == joiner || unicode.Is(unicode.Prepended_Concatenation_Mark, r):
		return false
	default:
		return unicode.In(r, unicode.Cf, unicode.Other_Default_Ignorable_Code_Point)
	}
}

// flagTags returns the tag characters at the start of text if they make a black flag
// that of England, Scotland or Wales. Tag characters have no other visible use.
func flagTags(text string) string {
	const gb, end = "\U000e0067\U000e0062", "\U000e007f"
	for _, region := range []string{"\U000e0065\U000e006e\U000e0067", "\U000e0073\U000e0063\U000e0074", "\U000e0077\U000e006c\U000e0073"} {
		if tags := gb + region + end; strings.HasPrefix(text, tags) {
			return tags
		}
	}
	return ""
}
