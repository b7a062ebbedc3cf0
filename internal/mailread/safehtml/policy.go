package safehtml

import (
	"regexp"
	"strings"
	"sync"

	"github.com/microcosm-cc/bluemonday"
)

var elements = sync.OnceValue(func() map[string]bool {
	return set(`a abbr b bdi bdo big blockquote br caption center cite code col colgroup dd del dfn div dl dt em font h1 h2 h3 h4 h5 h6 hr i img
		ins kbd li mark ol p pre q s samp small span strike strong sub sup table tbody td tfoot th thead tr tt u ul var wbr`)
})

// policy decides which elements, attributes and addresses are left. It allows no id, name or
// class, through which the mail could use the styles or confuse the scripts of the page around it.
var policy = sync.OnceValue(func() *bluemonday.Policy {
	p := bluemonday.NewPolicy()
	for name := range elements() {
		p.AllowNoAttrs().OnElements(name)
	}
	p.AllowAttrs("align", "dir", "lang", "title").Globally()
	p.AllowAttrs("style").Matching(safeCSS()).Globally()
	p.AllowAttrs("bgcolor", "height", "valign", "width").OnElements("table", "thead", "tbody", "tfoot", "tr", "td", "th", "col", "colgroup")
	p.AllowAttrs("border", "bordercolor", "cellpadding", "cellspacing").OnElements("table")
	p.AllowAttrs("colspan", "nowrap", "rowspan").OnElements("td", "th")
	p.AllowAttrs("span").OnElements("col", "colgroup")
	p.AllowAttrs("color", "face", "size").OnElements("font")
	p.AllowAttrs("color", "noshade", "size", "width").OnElements("hr")
	p.AllowAttrs("reversed", "start", "type", "value").OnElements("ol", "ul", "li")
	p.AllowAttrs("type").OnElements("blockquote")
	p.AllowAttrs("alt", "border", "height", "hspace", "vspace", "width").OnElements("img")

	p.AllowAttrs("src").Matching(regexp.MustCompile(`^(?:cid:|data:image/(?:png|jpe?g|gif|webp|avif|bmp);base64,)`)).OnElements("img")
	p.AllowAttrs("href").Matching(regexp.MustCompile(`(?i)^(?:https?://|mailto:|tel:)`)).OnElements("a")
	p.AllowURLSchemes("cid", "data", "http", "https", "mailto", "tel")
	p.RequireNoFollowOnLinks(true)
	p.RequireNoReferrerOnLinks(true)
	p.AddTargetBlankToFullyQualifiedLinks(true)
	return p
})

func set(words string) map[string]bool {
	members := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		members[word] = true
	}
	return members
}
