// Package safehtml makes a sender's HTML safe to show inside a web page. What is
// left runs no script, submits nothing, loads nothing from another site, and
// cannot draw outside its own box. Time is linear in the size of the HTML.
package safehtml

import (
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/htmltext/css"
	"github.com/imaphook/imaphook/internal/mailread/htmltext/htmlwalk"
)

// The frame clips whatever the mail draws, such as a huge letter on a line of no height.
// It is a section because a stray <li> inside a div would end a list item of the page around it.
const (
	frameStart = `<section style="contain:paint;overflow:auto">`
	frameEnd   = `</section>`
)

// Sanitize returns markup as one section element, or "" if nothing is left of it.
// A picture with a cid: address gets the source linkTo(contentID), or none if that is "".
// The Content-ID is URL-decoded and has no angle brackets. linkTo is called once for each.
func Sanitize(markup string, linkTo func(contentID string) string) string {
	r := rewriter{sheet: css.ReadSheet(markup, isSafeProperty)}
	htmlwalk.Walk(markup, &r)
	safe := strings.TrimSpace(policy().Sanitize(r.out.String()))
	if safe == "" {
		return ""
	}
	return frameStart + linkPictures(safe, linkTo) + frameEnd
}
