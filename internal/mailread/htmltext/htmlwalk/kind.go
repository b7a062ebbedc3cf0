package htmlwalk

import "golang.org/x/net/html/atom"

// kind groups the elements that nest by the same rules. Each kind is a bit, so that a value can be a set.
type kind uint16

const (
	inline kind = 1 << iota
	anchor
	paragraph
	heading
	listItem
	definition
	// division is a block that only groups its content.
	division
	// block is any other block, such as a list or a quotation.
	block
	table
	caption
	columnGroup
	column
	rowGroup
	row
	cell

	tableParts = caption | columnGroup | column | rowGroup | row | cell
	// A tag inside one of the scopes does not end an element outside it.
	scopes = table | caption | cell
)

func kindOf(a atom.Atom) kind {
	switch a {
	case atom.A:
		return anchor
	case atom.P:
		return paragraph
	case atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6:
		return heading
	case atom.Li:
		return listItem
	case atom.Dd, atom.Dt:
		return definition
	case atom.Div, atom.Address, atom.Article, atom.Aside, atom.Body, atom.Details, atom.Dialog, atom.Fieldset, atom.Figcaption, atom.Figure,
		atom.Footer, atom.Form, atom.Header, atom.Hgroup, atom.Html, atom.Legend, atom.Main, atom.Nav, atom.Section, atom.Summary:
		return division
	case atom.Blockquote, atom.Center, atom.Dl, atom.Hr, atom.Ol, atom.Pre, atom.Ul:
		return block
	case atom.Table:
		return table
	case atom.Caption:
		return caption
	case atom.Colgroup:
		return columnGroup
	case atom.Col:
		return column
	case atom.Tbody, atom.Tfoot, atom.Thead:
		return rowGroup
	case atom.Tr:
		return row
	case atom.Td, atom.Th:
		return cell
	default:
		return inline
	}
}

// IsDivision reports whether an element is a block that only groups its content, as a div does.
func IsDivision(a atom.Atom) bool { return kindOf(a) == division }

// IsBlock reports whether an element starts on a new line unless its style says otherwise.
func IsBlock(a atom.Atom) bool {
	return kindOf(a)&(inline|anchor|cell|column|columnGroup) == 0
}

// IsVoid reports whether an element has neither content nor an end tag.
func IsVoid(a atom.Atom) bool {
	switch a {
	case atom.Area, atom.Base, atom.Basefont, atom.Bgsound, atom.Br, atom.Col, atom.Embed, atom.Frame, atom.Hr, atom.Image, atom.Img,
		atom.Input, atom.Keygen, atom.Link, atom.Meta, atom.Param, atom.Source, atom.Track, atom.Wbr:
		return true
	default:
		return false
	}
}

// IsMetadata reports whether a mail program never shows an element's content.
// Microsoft Word keeps its settings in an element named xml.
func IsMetadata(tag string) bool {
	switch tag {
	case "script", "style", "title", "template", "iframe", "noframes", "noembed", "datalist", "xml":
		return true
	default:
		return false
	}
}

// closesItself reports whether a tag that ends in "/>" is taken for an empty element. Browsers
// ignore the slash on HTML elements, but after <style/> that would lose the rest of the mail.
func closesItself(a atom.Atom) bool {
	return a == 0 || a == atom.Svg || a == atom.Math || a == atom.Textarea || IsMetadata(a.String())
}
