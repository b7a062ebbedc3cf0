package htmltext

import (
	"math"

	"golang.org/x/net/html"
)

const (
	// minFontSize is the smallest size that can be read, in pixels.
	minFontSize = 3
	// Text is off the screen if it is moved offScreen pixels to the left, or farAway in any direction.
	offScreen = 900
	farAway   = 5000
)

// appearance is what decides whether the text inside an element can be seen. Only
// removed is final: a descendant can undo each of the others.
type appearance struct {
	removed   bool
	invisible bool
	fontSize  float64
	// transparency is 0 for an opaque element.
	transparency      float64
	color, background color
	// outlined is set if something other than its colour draws the text, such as a shadow.
	outlined bool
	// x and y are how far margins and positions have moved the element, and indent its first line, in pixels.
	x, y, indent float64
}

func (a appearance) showsText() bool {
	tiny := a.fontSize < minFontSize
	moved := a.x+a.indent <= -offScreen || a.x+a.indent >= farAway || math.Abs(a.y) >= farAway
	faded := !a.outlined && (a.color.isTransparent() || a.color.blendsInto(a.background))
	return !a.removed && !a.invisible && !tiny && !moved && !faded
}

// inside returns the appearance of a child that has the given properties.
func (a appearance) inside(tag html.Token, p properties) appearance {
	if len(p) == 0 {
		return a
	}
	if !p.isOneOf("visibility", "", "inherit", "unset") {
		a.invisible = p.isOneOf("visibility", "hidden", "collapse")
	}
	a.fontSize = fontSize(p["font-size"], a.fontSize)
	b := box{p, tag.DataAtom, a.fontSize}
	a.move(b)
	a.paint(b)
	a.removed = a.removed || p["display"] == "none" || 1-a.transparency < minOpacity || b.isClipped() || b.isAbovePage()
	return a
}

func fontSize(value string, inherited float64) float64 {
	switch value {
	case "", "inherit", "unset", "smaller", "larger":
		return inherited
	}
	size, ok := pixels(value, inherited)
	if percent, unit, isNumber := cutNumber(value); isNumber && unit == "%" {
		size, ok = inherited*percent/100, true
	}
	if !ok || size < 0 {
		return defaultFontSize
	}
	return size
}

func (a *appearance) move(b box) {
	if b.properties["position"] == "fixed" {
		a.x, a.y = 0, 0
	}
	a.x += b.length("margin-left") + b.length("padding-left")
	if b.isSizable() {
		a.y += min(b.length("margin-top"), 0)
	}
	if b.isOutOfFlow() || b.properties["position"] == "relative" {
		a.x += b.offset("left", "right")
		a.y += b.offset("top", "bottom")
	}
	if b.has("text-indent") && (b.isSizable() || isTablePart(b.tag)) {
		a.indent = b.length("text-indent")
	}
}

func (a *appearance) paint(b box) {
	p := b.properties
	// An animation may fade the element in.
	if !p.has("animation") && !p.has("animation-name") {
		a.transparency = 1 - (1-a.transparency)*b.opacity()
	}
	if !p.isOneOf("color", "", "inherit", "unset", "currentcolor") {
		a.color = parseColor(p["color"])
	}
	a.outlined = a.outlined || p.has("text-shadow") || p.has("text-stroke") || p.has("text-fill-color") || p.isOneOf("background-clip", "text", unknown)

	fill := transparent
	if !p.isOneOf("background-color", "", "inherit", "initial", "unset", "none") {
		fill = parseColor(p["background-color"])
	}
	switch {
	case p.has("background-image"):
		a.background = color{}
	case fill.known && fill.alpha == 1:
		a.background = fill
	case !fill.isTransparent() || b.mayOverlap():
		a.background = color{}
	}
}
