package htmltext

import (
	"cmp"
	"slices"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/imaphook/imaphook/internal/mailread/htmltext/css"
	"github.com/imaphook/imaphook/internal/mailread/htmltext/htmlwalk"
)

// unknown stands for a value that is not evaluated. It hides nothing, and it undoes what an ancestor hid where a value can.
const unknown = "?"

// properties holds the value that each CSS property has on one element, with shorthands expanded.
type properties map[string]string

// affectsVisibility holds for the properties that can hide text or show it again.
func affectsVisibility(property string) bool {
	family, _, _ := strings.Cut(strings.TrimPrefix(property, "-webkit-"), "-")
	switch family {
	case "animation", "background", "bottom", "clip", "color", "display", "filter", "float", "height", "left", "margin", "max", "min",
		"opacity", "overflow", "padding", "position", "right", "top", "transform", "visibility", "width":
		return true
	case "font", "text":
		return slices.Contains([]string{"font", "font-size", "text-indent", "text-shadow", "-webkit-text-stroke", "-webkit-text-fill-color"}, property)
	default:
		return false
	}
}

// read replaces the properties with those of another element.
func (p properties) read(tag html.Token, sheet *css.Sheet) {
	clear(p)
	p.readDefaults(tag)
	p.readAttributes(tag)
	for _, d := range sheet.Cascade(tag) {
		if d.Uncertain {
			d.Value = unknown
		}
		p.set(strings.TrimPrefix(d.Property, "-webkit-"), d.Value)
	}
}

// readDefaults sets what a browser's own style sheet does.
func (p properties) readDefaults(tag html.Token) {
	switch tag.DataAtom {
	case atom.A:
		if htmlwalk.Attribute(tag, "href") != "" {
			p["color"] = unknown
		}
	case atom.Table:
		// In a document without a doctype, a table inherits neither.
		p["color"], p["font-size"] = unknown, unknown
	case atom.Button, atom.Mark, atom.Select, atom.Svg, atom.Textarea:
		p["color"], p["font-size"], p["background-color"] = unknown, unknown, unknown
	default:
		// Outlook draws shapes behind text with elements such as v:rect.
		if strings.HasPrefix(tag.Data, "v:") {
			p["background-color"] = unknown
		}
	}
}

func (p properties) readAttributes(tag html.Token) {
	for _, a := range tag.Attr {
		switch {
		case a.Key == "hidden":
			p["display"] = "none"
		case a.Key == "background" && a.Val != "":
			p["background-image"] = unknown
		case a.Key == "bgcolor" && (tag.DataAtom == atom.Body || isTablePart(tag.DataAtom)):
			p["background-color"] = attributeColor(a.Val)
		case a.Key == "bgcolor":
			p["background-color"] = unknown
		case a.Key == "color" && tag.DataAtom == atom.Font, a.Key == "text" && tag.DataAtom == atom.Body:
			p["color"] = attributeColor(a.Val)
		case a.Key == "size" && tag.DataAtom == atom.Font:
			p["font-size"] = unknown
		}
	}
}

func isTablePart(a atom.Atom) bool {
	return slices.Contains([]atom.Atom{atom.Table, atom.Thead, atom.Tbody, atom.Tfoot, atom.Tr, atom.Td, atom.Th}, a)
}

func (p properties) set(property, value string) {
	switch property {
	case "background":
		p["background-color"], p["background-image"] = splitBackground(value)
	case "font":
		p["font-size"] = sizeInFont(value)
	case "overflow":
		p["overflow-x"], p["overflow-y"] = value, value
	case "margin", "padding":
		var sides [4]string
		copy(sides[:], slices.Collect(css.Words(value)))
		p[property+"-top"] = sides[0]
		p[property+"-right"] = cmp.Or(sides[1], sides[0])
		p[property+"-bottom"] = cmp.Or(sides[2], sides[0])
		p[property+"-left"] = cmp.Or(sides[3], sides[1], sides[0])
	default:
		p[property] = value
	}
}

// sizeInFont returns the size in a value such as "bold 12px/1.5 serif".
func sizeInFont(value string) string {
	value, _, _ = strings.Cut(value, "/")
	for word := range css.Words(value) {
		if number, unit, ok := cutNumber(word); ok && (unit != "" || number == 0) || word == "inherit" {
			return word
		}
	}
	return unknown
}

// has reports whether a property is set to anything but "none".
func (p properties) has(property string) bool { return p[property] != "" && p[property] != "none" }

// isOneOf reports whether a property has one of the values.
func (p properties) isOneOf(property string, values ...string) bool {
	return slices.Contains(values, p[property])
}
