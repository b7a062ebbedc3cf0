package htmltext

import (
	"slices"
	"strings"

	"golang.org/x/net/html/atom"

	"github.com/imaphook/imaphook/internal/mailread/htmltext/htmlwalk"
)

// box answers questions about the size and the place of one element.
type box struct {
	properties
	tag      atom.Atom
	fontSize float64
}

// length returns a property in pixels, or 0 if it is not such a length.
func (b box) length(property string) float64 {
	if !b.has(property) {
		return 0
	}
	size, _ := pixels(b.properties[property], b.fontSize)
	return size
}

// offset returns how far a pair of properties such as left and right moves the box.
func (b box) offset(start, end string) float64 {
	if b.isOneOf(start, "", "auto") {
		return -b.length(end)
	}
	return b.length(start)
}

func (b box) isOutOfFlow() bool { return b.isOneOf("position", "absolute", "fixed") }

func (b box) isAbovePage() bool { return b.isOutOfFlow() && b.length("top") <= -offScreen }

// mayOverlap reports whether the box may lie over something other than its parent, such as a picture.
func (b box) mayOverlap() bool {
	return b.isOutOfFlow() || b.has("top") || b.has("bottom") || b.has("transform") || strings.HasPrefix(b.properties["margin-top"], "-")
}

// isSizable reports whether the box takes the size that it is given. Inline elements and the parts of a table grow with their text.
func (b box) isSizable() bool {
	switch {
	case b.isOneOf("display", "block", "inline-block", "flex", "inline-flex", "grid", "list-item", "flow-root"):
		return true
	case isTablePart(b.tag) || !b.isOneOf("display", "", "inline"):
		return false
	default:
		return b.isOutOfFlow() || b.isOneOf("float", "left", "right") || !b.has("display") && htmlwalk.IsBlock(b.tag)
	}
}

func (b box) opacity() float64 {
	values := []string{b.properties["opacity"]}
	if name, args := function(b.properties["filter"]); name == "opacity" && len(args) == 1 {
		values = append(values, args[0])
	}
	opacity := 1.0
	for _, value := range values {
		if share, ok := fraction(value, 1); ok {
			opacity *= share
		}
	}
	return opacity
}

// isClipped reports whether no room is left in which the content could be seen.
func (b box) isClipped() bool {
	flat := b.isCollapsed("height", "overflow-y", "padding-top", "padding-bottom") || b.isCollapsed("width", "overflow-x", "padding-left", "padding-right")
	return b.isSizable() && (flat || b.isScaledAway()) || b.isOutOfFlow() && b.hasEmptyClip() || b.hasEmptyClipPath()
}

// isCollapsed reports whether the box cuts off its content at a pixel or less in one dimension.
func (b box) isCollapsed(dimension, overflow string, paddings ...string) bool {
	if !b.isOneOf(overflow, "hidden", "clip", "auto", "scroll") {
		return false
	}
	isThin := func(property string) bool {
		size, ok := pixels(b.properties[property], b.fontSize)
		// A percentage of a height that is not fixed counts as no height at all.
		return ok && size >= 0 && size <= 1 && (dimension == "width" || !strings.HasSuffix(b.properties[property], "%"))
	}
	makesRoom := func(property string) bool { return b.has(property) && !isThin(property) }
	return (isThin(dimension) || isThin("max-"+dimension)) && !makesRoom("min-"+dimension) && !slices.ContainsFunc(paddings, makesRoom)
}

func (b box) isScaledAway() bool {
	name, args := function(b.properties["transform"])
	return slices.Contains([]string{"scale", "scalex", "scaley"}, name) && slices.Contains(args, "0") && !b.has("animation")
}

func (b box) hasEmptyClip() bool {
	name, args := function(b.properties["clip"])
	if name != "rect" || len(args) != 4 {
		return false
	}
	isEmpty := func(start, end string) bool {
		from, _ := pixels(start, b.fontSize)
		to, ok := pixels(end, b.fontSize)
		return ok && to-from <= 1
	}
	return isEmpty(args[0], args[2]) || isEmpty(args[3], args[1])
}

func (b box) hasEmptyClipPath() bool {
	name, args := function(b.properties["clip-path"])
	if len(args) != 1 {
		return false
	}
	number, unit, ok := cutNumber(args[0])
	return ok && (name == "inset" && unit == "%" && number >= 50 || name == "circle" && number == 0)
}
