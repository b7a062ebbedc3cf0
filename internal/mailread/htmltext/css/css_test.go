package css

import (
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// cascade returns the declarations of <p id=i class="a b" lang=en>, in a document with the given sheet.
func cascade(sheet, style string) []Declaration {
	tag := html.Token{Data: "p", Attr: []html.Attribute{{Key: "id", Val: "i"}, {Key: "class", Val: "a b"}, {Key: "lang", Val: "en"}, {Key: "style", Val: style}}}
	return ReadSheet("<STYLE>"+sheet+"</STYLE>", func(property string) bool { return property == "x" }).Cascade(tag)
}

func TestCascade(t *testing.T) {
	for _, c := range []struct{ sheet, style, want string }{
		{"#i{x:5} p.a{x:4} .b{x:2} .a{x:3} P{x:1} *{x:0;x:7 !important} b,.c{x:9}", "x:6;y:9", "0 1 2 3 4 5 6 7"},
		{"", `X : /*;*/ \41 "b;c"  f(d;e);;x`, `a"b;c" f(d;e)`},
		{"div > p{x:1} [lang=en]{x:2} .a.b{x:3} p b{x:9} p:hover{x:9}", "", "1? 2? 3?"},
		{"@import 'a'; @media screen{p{x:1}} @media print{p{x:9}} p{x:2", "", "1? 2"},
		{"", "x:" + strings.Repeat("a", maxValue+1), "?"},
		{strings.Repeat("p{x:9}", maxDeclarations+1), "x:1", "1"},
	} {
		var got []string
		for _, d := range cascade(c.sheet, c.style) {
			if d.Uncertain {
				d.Value += "?"
			}
			got = append(got, d.Value)
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%.80q and %.80q gave %q, want %s", c.sheet, c.style, got, c.want)
		}
	}
}

func FuzzCascade(f *testing.F) {
	f.Add(`<!-- @media a{p.a>[b="c"]:not(d),#i{x:\31 !important}}/**/`, `x:"a\"" f(b;c)`)
	f.Fuzz(func(t *testing.T, sheet, style string) {
		for _, d := range cascade(sheet, style) {
			if d.Property != "x" || len(d.Value) > maxValue || d.Value == "" && !d.Uncertain {
				t.Errorf("gave %+v", d)
			}
		}
	})
}
