package rtf

import "github.com/imaphook/imaphook/internal/mailread/codepage"

// These limits bound the parser's memory.
const (
	maxDepth = 4096
	maxFonts = 4096
)

// source is the format that the RTF was made from.
type source uint8

const (
	native source = iota
	fromText
	fromHTML
)

// destination says what the text in a group is.
type destination uint8

const (
	bodyText destination = iota
	// htmlTag is a piece of the original HTML that the RTF does not show.
	htmlTag
	fontTable
	// ansiCopy is the text in \upr, which the \ud group beside it repeats in Unicode.
	ansiCopy
	skipped
)

// noFont means that no font has been chosen, so the one that \deff names applies.
const noFont = -1

// group is the state that a pair of braces saves and restores.
type group struct {
	destination destination
	font        int
	// fallbackSize is the number of characters that follow \u for older readers.
	fallbackSize    int
	hidden, deleted bool
	// rtfOnly marks what was added to the original HTML or text (\htmlrtf).
	rtfOnly bool
}

// parser follows the groups and control words of a document, and writes its text.
type parser struct {
	lexer lexer
	out   output

	group
	outer []group

	source       source
	charset      string
	fontCharsets map[int]string
	defaultFont  int
	// fallbackLeft is the number of characters after \u that are still to be dropped.
	fallbackLeft int
	// ignorable is set after \*, which says to skip the group if its first word is unknown.
	ignorable bool
}

// document reads the outermost group, and reports whether it reached the end of it.
func (p *parser) document() (closed bool) {
	if p.lexer.next().kind != groupStart || string(p.lexer.next().word) != "rtf" {
		return false
	}
	p.group = group{font: noFont, fallbackSize: 1}
	p.fontCharsets = map[int]string{}
	for !p.out.overflowed {
		switch t := p.lexer.next(); t.kind {
		case endOfInput:
			return false
		case groupStart:
			if len(p.outer) == maxDepth {
				return false
			}
			p.outer = append(p.outer, p.group)
			p.switchTo(p.group)
		case groupEnd:
			last := len(p.outer) - 1
			if last < 0 {
				return true
			}
			p.switchTo(p.outer[last])
			p.outer = p.outer[:last]
		default:
			p.content(t)
		}
	}
	return false
}

// switchTo enters or returns to a group. A brace ends the effect of \u and \*.
func (p *parser) switchTo(g group) {
	p.group = g
	p.fallbackLeft = 0
	p.ignorable = false
}

func (p *parser) content(t token) {
	switch {
	case p.destination == skipped:
	case p.fallbackLeft > 0:
		p.fallbackLeft--
	case t.kind == character:
		if p.isShown() {
			p.out.writeByte(t.char, p.currentCharset())
		}
	case p.ignorable:
		p.ignorable = false
		p.ignorableDestination(t)
	case p.destination == fontTable:
		p.fontWord(t)
	default:
		p.controlWord(t)
	}
}

// isShown reports whether text at this place belongs to the result.
func (p *parser) isShown() bool {
	switch {
	case p.destination != bodyText:
		return p.destination == htmlTag
	case p.source == native:
		return !p.hidden && !p.deleted
	}
	// The original is given back whole. If it is HTML, its own styles say what is hidden.
	return !p.rtfOnly
}

func (p *parser) currentCharset() string {
	font := p.font
	if font == noFont {
		font = p.defaultFont
	}
	// Tags are in the document's code page, whatever the font ([MS-OXRTFEX], section 2.2.3.2).
	if charset, ok := p.fontCharsets[font]; ok && p.destination != htmlTag {
		return charset
	}
	return p.charset
}

func (p *parser) ignorableDestination(t token) {
	switch {
	case string(t.word) == "htmltag" && p.source == fromHTML:
		p.destination = htmlTag
	case string(t.word) == "ud" && p.destination == ansiCopy:
		p.destination = bodyText
	default:
		p.destination = skipped
	}
}

func (p *parser) fontWord(t token) {
	var codePage int
	switch string(t.word) {
	case "*":
		p.ignorable = true
	case "f":
		p.font = t.number
	case "fcharset":
		codePage = fontCodePages[t.number]
	case "cpg":
		codePage = t.number
	}
	if codePage > 0 && len(p.fontCharsets) < maxFonts {
		p.fontCharsets[p.font] = codepage.Charset(codePage)
	}
}

func (p *parser) controlWord(t token) {
	switch string(t.word) {
	case "*":
		p.ignorable = true
	case "fonttbl":
		p.destination = fontTable
	case "upr":
		p.destination = ansiCopy
	case "fromtext":
		p.setSource(fromText)
	case "fromhtml":
		if t.isOn() {
			p.setSource(fromHTML)
		}
	case "ansicpg":
		p.charset = codepage.Charset(t.number)
	case "deff":
		p.defaultFont = t.number
	case "f":
		p.font = t.number
	case "plain":
		p.font = noFont
		p.hidden = false
		p.deleted = false
	case "v":
		p.hidden = t.isOn()
	case "deleted":
		p.deleted = t.isOn()
	case "htmlrtf":
		p.rtfOnly = t.isOn()
	case "uc":
		p.fallbackSize = t.number
	case "u":
		p.fallbackLeft = p.fallbackSize
		if p.isShown() {
			p.out.writeUTF16(uint16(t.number))
		}
	default:
		p.listedWord(t)
	}
}

// setSource heeds \fromhtml and \fromtext only in the document's header.
func (p *parser) setSource(s source) {
	if len(p.outer) == 0 && p.out.isEmpty() {
		p.source = s
	}
}

// listedWord handles the control words that are listed in the tables of words.go.
func (p *parser) listedWord(t token) {
	if codePage, ok := documentCodePages[string(t.word)]; ok && p.charset == "" {
		p.charset = codepage.Charset(codePage)
	}
	if skippedDestinations[string(t.word)] {
		p.destination = skipped
	}
	symbol, ok := symbols[string(t.word)]
	switch {
	case !ok || !p.isShown():
	case symbol == cellEnd:
		p.out.endCell()
	case symbol == "\n" && p.source == fromHTML:
		p.out.endLine("\r\n")
	case symbol == "\n":
		p.out.endLine("\n")
	default:
		p.out.writeString(symbol)
	}
}
