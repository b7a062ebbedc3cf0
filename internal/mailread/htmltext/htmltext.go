// Package htmltext turns a message's HTML into the text that it shows, written
// as plain mail would be. It builds no tree, so time is linear however tags nest.
package htmltext

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

const (
	// maxDepth bounds the open elements that are remembered, and maxQuotes a line's marks.
	maxDepth  = 128
	maxQuotes = 8
)

// Page is the text of some HTML.
type Page struct {
	Text string
	// History and Signature are the offsets in Text at which the mail program's
	// markup says that unquoted history and the signature start, or 0.
	History, Signature int
}

// Render gives quotes their "> ", list items their marks, and links their targets.
func Render(markup string) Page { return render(markup, true) }

// Words gives only what a reader would see.
func Words(markup string) string { return render(markup, false).Text }

func render(markup string, annotate bool) Page {
	r := renderer{writer: writer{annotate: annotate}}
	tokens := html.NewTokenizer(strings.NewReader(markup))
	for kind := tokens.Next(); kind != html.ErrorToken; kind = tokens.Next() {
		switch kind {
		case html.TextToken:
			if style := r.style(); !style.hidden {
				r.write(string(tokens.Text()), style)
			}
		case html.StartTagToken, html.SelfClosingTagToken:
			tag := tokens.Token()
			if kind == html.SelfClosingTagToken || tag.DataAtom == atom.Noscript {
				tokens.NextIsNotRawText()
			}
			r.start(tag, kind == html.SelfClosingTagToken)
		case html.EndTagToken:
			name, _ := tokens.TagName()
			r.end(string(name))
		default:
		}
	}
	r.page.Text = string(bytes.TrimRight(r.out, " \n"))
	return r.page
}

// style is what an element hands down to its content.
type style struct {
	hidden, preformatted bool
	quotes               int
}

type element struct {
	style
	name string
	// breaks is how many line ends part it from what is around it.
	breaks int
	// link is an anchor's target, and start is where its text starts.
	link  string
	start int
	// items counts those of a numbered list.
	items int
}

type renderer struct {
	writer
	page Page
	open []element
}

func (r *renderer) style() style {
	if len(r.open) == 0 {
		return style{}
	}
	return r.open[len(r.open)-1].style
}

func attribute(tag html.Token, name string) string {
	for _, a := range tag.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

func (r *renderer) start(tag html.Token, selfClosing bool) {
	// These end the one before them, so that a hidden one hides no others.
	if n := len(r.open); n > 0 && r.open[n-1].name == tag.Data && slices.Contains([]string{"p", "li", "td", "tr", "a"}, tag.Data) {
		r.end(tag.Data)
	}
	css := strings.ToLower(strings.Join(strings.Fields(attribute(tag, "style")), ""))
	e := element{style: r.style(), name: tag.Data, start: len(r.out)}
	e.hidden = e.hidden || tag.Data == "xml" || strings.Contains(css, "display:none")
	e.preformatted = e.preformatted || tag.DataAtom == atom.Pre || strings.Contains(css, "white-space:pre")
	switch tag.DataAtom {
	case atom.Br, atom.Hr:
		if !e.hidden {
			r.lineBreak(tag.DataAtom == atom.Hr, e.style)
		}
		return
	case atom.Img, atom.Meta, atom.Link, atom.Input, atom.Area, atom.Base, atom.Col, atom.Embed, atom.Source, atom.Wbr:
		return
	case atom.Script, atom.Style, atom.Title, atom.Template, atom.Iframe, atom.Noframes, atom.Noembed:
		e.hidden = true
	case atom.P:
		// Outlook writes each line as a paragraph without margins.
		e.breaks = 2
		if strings.Contains(attribute(tag, "class"), "Mso") || strings.Contains(css, "margin:0") {
			e.breaks = 1
		}
	case atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6:
		e.breaks = 2
	case atom.Blockquote:
		// Gmail and Apple Mail indent with a quote that has no border.
		e.breaks = 1
		if !strings.Contains(css, "border:none") || strings.Contains(css, "border-left") || attribute(tag, "type") == "cite" {
			e.quotes = min(e.quotes+1, maxQuotes)
		}
	case atom.Div, atom.Li, atom.Ul, atom.Ol, atom.Dl, atom.Dt, atom.Dd, atom.Table, atom.Tr, atom.Caption, atom.Pre, atom.Address,
		atom.Article, atom.Aside, atom.Center, atom.Figure, atom.Footer, atom.Form, atom.Header, atom.Main, atom.Nav, atom.Section:
		e.breaks = 1
	case atom.Td, atom.Th:
		r.spaced = true
	case atom.A:
		e.link = strings.TrimSpace(attribute(tag, "href"))
	default:
	}
	if !e.hidden {
		r.breakLines(e.breaks)
		r.noteLandmark(attribute(tag, "id"), attribute(tag, "class"), e.quotes)
		if tag.DataAtom == atom.Li {
			r.bullet = r.nextBullet()
		}
	}
	if selfClosing {
		return
	}
	if len(r.open) == maxDepth {
		r.open = slices.Delete(r.open, 0, maxDepth/2)
	}
	r.open = append(r.open, e)
}

func (r *renderer) nextBullet() string {
	if n := len(r.open); n > 0 && r.open[n-1].name == "ol" {
		r.open[n-1].items++
		return strconv.Itoa(r.open[n-1].items) + ". "
	}
	return "- "
}

func (r *renderer) noteLandmark(id, class string, quotes int) {
	if quotes > 0 || r.page.History > 0 {
		return
	}
	switch {
	case id == "divRplyFwdMsg", id == "OLK_SRC_BODY_SECTION", strings.Contains(class, "yahoo_quoted"), strings.Contains(class, "OutlookMessageHeader"):
		r.page.History = len(r.out)
	case r.page.Signature > 0:
	case strings.Contains(class, "gmail_signature"), strings.Contains(class, "moz-signature"), id == "Signature", id == "AppleMailSignature",
		id == "ms-outlook-mobile-signature":
		r.page.Signature = len(r.out)
	}
}

func (r *renderer) end(name string) {
	for i, e := range slices.Backward(r.open) {
		if e.name != name {
			continue
		}
		for _, closed := range r.open[i:] {
			if !closed.hidden {
				r.breakLines(closed.breaks)
			}
		}
		r.open = r.open[:i]
		if !e.hidden && e.link != "" {
			r.writeLink(e.link, e.start)
		}
		return
	}
}
