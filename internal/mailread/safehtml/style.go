package safehtml

import (
	"regexp"
	"strings"
	"sync"

	"github.com/imaphook/imaphook/internal/mailread/htmltext/css"
)

// properties leaves out those that take a box out of the flow of the page, such as position and transform.
var properties = sync.OnceValue(func() map[string]bool {
	return set(`background background-color background-image border border-bottom border-collapse border-color border-left border-radius
		border-right border-spacing border-style border-top border-width box-sizing caption-side clear color direction display empty-cells
		float font font-family font-size font-stretch font-style font-variant font-weight height letter-spacing line-height list-style
		list-style-position list-style-type margin max-height max-width min-height min-width opacity overflow overflow-wrap overflow-x
		overflow-y padding table-layout text-align text-decoration text-decoration-color text-decoration-line text-indent text-overflow
		text-transform vertical-align visibility white-space width word-break word-spacing word-wrap
		align-items flex flex-direction flex-wrap gap justify-content`)
})

func isSafeProperty(name string) bool {
	for _, family := range []string{"margin-", "padding-", "border-top-", "border-right-", "border-bottom-", "border-left-"} {
		if rest, ok := strings.CutPrefix(name, family); ok {
			return strings.Trim(rest, "abcdefghijklmnopqrstuvwxyz-") == ""
		}
	}
	return properties()[name]
}

// safeCSS matches declarations that have no escapes, comments or blocks, whose quotes are paired,
// and whose only functions are colours, gradients and arithmetic. Nothing in them can name a resource.
var safeCSS = sync.OnceValue(func() *regexp.Regexp {
	const (
		plain    = `[\pL\pN #%+,./!_-]`
		function = `(?:rgba?|hsla?|calc|linear-gradient|radial-gradient)`
		inner    = function + `\(` + plain + `*\)`
	)
	return regexp.MustCompile(`^(?:[:;]|` + plain + `|"` + plain + `*"|'` + plain + `*'|` + function + `\((?:` + plain + `|` + inner + `)*\))*$`)
})

// inlineStyle writes the safe declarations as the value of a style attribute.
func inlineStyle(list []css.Declaration) string {
	var safe []string
	for _, d := range list {
		value := d.Value
		if d.Property == "background" {
			value = withoutURLs(value)
		}
		if !d.Uncertain && value != "" && !strings.ContainsAny(value, ":;") && safeCSS().MatchString(value) {
			safe = append(safe, d.Property+":"+value)
		}
	}
	return strings.Join(safe, ";")
}

// withoutURLs keeps the colour that a background has behind its picture, since the text may be unreadable without it.
func withoutURLs(background string) string {
	var kept []string
	for word := range css.Words(background) {
		if !strings.HasPrefix(word, "url(") {
			kept = append(kept, word)
		}
	}
	return strings.Join(kept, " ")
}
