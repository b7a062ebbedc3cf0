package safehtml

import (
	"slices"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/imaphook/imaphook/internal/mailread/htmltext/css"
	"github.com/imaphook/imaphook/internal/mailread/htmltext/htmlwalk"
)

// rewriter prepares HTML for the policy, which judges each tag alone. It nests the tags properly, so
// that none ends an element of the page around the mail, and it moves style rules into style attributes.
type rewriter struct {
	sheet *css.Sheet
	out   strings.Builder
	// endTags has an entry for each open element that is not being skipped. It is "" if no tag is to be written.
	endTags []string
	// skipped counts the open elements that are being left out with their content.
	skipped int
}

func (r *rewriter) Start(tag html.Token) {
	if r.skipped > 0 || htmlwalk.IsMetadata(tag.Data) || tag.DataAtom == atom.Svg {
		r.skipped++
		return
	}
	written := html.Token{Type: html.StartTagToken, Data: tag.Data, Attr: r.attributes(tag)}
	switch {
	case elements()[tag.Data]:
	case htmlwalk.IsDivision(tag.DataAtom):
		written.Data = "div"
	case htmlwalk.IsVoid(tag.DataAtom) || len(written.Attr) == 0:
		r.endTags = append(r.endTags, "")
		return
	default:
		written.Data = "span"
	}
	r.out.WriteString(written.String())
	endTag := "</" + written.Data + ">"
	if htmlwalk.IsVoid(tag.DataAtom) {
		endTag = ""
	}
	r.endTags = append(r.endTags, endTag)
}

func (r *rewriter) End() {
	if r.skipped > 0 {
		r.skipped--
		return
	}
	last := len(r.endTags) - 1
	r.out.WriteString(r.endTags[last])
	r.endTags = r.endTags[:last]
}

func (r *rewriter) Text(text string) {
	if r.skipped == 0 {
		r.out.WriteString(html.EscapeString(strings.ReplaceAll(text, "\x00", "")))
	}
}

// linkEscapes encodes the white space that browsers accept in a link, and that the policy does not.
var linkEscapes = strings.NewReplacer(" ", "%20", "\t", "", "\n", "")

func (r *rewriter) attributes(tag html.Token) []html.Attribute {
	var (
		kept   []html.Attribute
		styles []css.Declaration
	)
	for _, a := range tag.Attr {
		switch {
		case a.Key == "style":
			continue
		case a.Key == "src":
			a.Val = pictureSource(a.Val)
		case a.Key == "href":
			a.Val = linkEscapes.Replace(strings.TrimSpace(a.Val))
		case a.Key == "hidden":
			styles = append(styles, css.Declaration{Property: "display", Value: "none"})
		case a.Key == "bgcolor" && tag.DataAtom == atom.Body:
			styles = append(styles, css.Declaration{Property: "background-color", Value: strings.ToLower(a.Val)})
		case a.Key == "text" && tag.DataAtom == atom.Body:
			styles = append(styles, css.Declaration{Property: "color", Value: strings.ToLower(a.Val)})
		}
		kept = append(kept, a)
	}
	if style := inlineStyle(slices.Concat(styles, r.sheet.Cascade(tag))); style != "" {
		kept = append(kept, html.Attribute{Key: "style", Val: style})
	}
	return kept
}
