package htmlwalk

import (
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// outline writes each element as its name with its content in parentheses.
type outline struct {
	strings.Builder
	depth, deepest, shallowest int
}

func (o *outline) Start(tag html.Token) {
	o.WriteString(tag.Data + "(")
	o.depth++
	o.deepest = max(o.deepest, o.depth)
}

func (o *outline) End() {
	o.WriteString(")")
	o.depth--
	o.shallowest = min(o.shallowest, o.depth)
}

func (o *outline) Text(text string) { o.WriteString(text) }

func TestWalk(t *testing.T) {
	for markup, want := range map[string]string{
		"<p>1<b>2<div>3</p>4":                        "p(1b(2))div(34)",
		"<ul><li>1<ul><li>2</ul><li><div>3<li>4":     "ul(li(1ul(li(2)))li(div(3))li(4))",
		"<div><table><tr><td>1</div>2<td>3<tr><td>4": "div(table(tr(td(12)td(3))tr(td(4))))",
		"<table><tr><table>":                         "table(tr())table()",
		"1<td>2</td></table>":                        "1 2",
		"<h1>1</h2>2<a>3<a>4":                        "h1(1)2a(3)a(4)",
		"<head><style/>1<br>2</br><o:p/><div/>3":     "style()1br()2br()o:p()div(3)",
	} {
		var o outline
		Walk(markup, &o)
		if o.String() != want {
			t.Errorf("%s gave %s, want %s", markup, o.String(), want)
		}
	}
}

func FuzzWalk(f *testing.F) {
	f.Add("<table><colgroup><col><caption><p><li><dd><h1><a></td><svg/></table>")
	f.Add(strings.Repeat("<table><td>", maxDepth/2) + "<td><tr>")
	f.Fuzz(func(t *testing.T, markup string) {
		var o outline
		Walk(markup, &o)
		if o.depth != 0 || o.shallowest < 0 || o.deepest > maxDepth {
			t.Errorf("the depth went from %d to %d, and ended at %d", o.shallowest, o.deepest, o.depth)
		}
	})
}
