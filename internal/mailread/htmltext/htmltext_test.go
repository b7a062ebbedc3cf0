package htmltext

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestRender(t *testing.T) {
	for markup, want := range map[string]string{
		"<title>t</title><style>p{}</style>a\n  <b>b</b>&nbsp;&amp;c<script>x</script>": "a b &c",

		"<p>a<p>b</p><div>c</div><div><br></div><div>d<br>e</div>":                                            "a\n\nb\n\nc\n\nd\ne",
		"<div>a<br></div><div>b</div>":                                                                        "a\nb",
		"<p class=MsoNormal>a<o:p></o:p></p><p class=MsoNormal>b</p>":                                         "a\nb",
		"<ul><li>a<li>b</ul><ol><li>c<li>d</ol>":                                                              "- a\n- b\n1. c\n2. d",
		"<table><tr><td>a<td>b<tr><td>c</table>":                                                              "a b\nc",
		"<pre>a\n  b</pre>":                                                                                   "a\n  b",
		"a<blockquote>b<br><br>c<blockquote>d</blockquote></blockquote>e":                                     "a\n> b\n>\n> c\n>> d\ne",
		`a<blockquote style="margin:0 0 0 40px; border: none">b</blockquote>`:                                 "a\nb",
		`<div style="display: none">a<div>b</div>c</div>d<style/>e`:                                           "de",
		`<a href="https://x.test/p">pay</a> <a href="http://x.test/">x.test</a> <a href="javascript:a">j</a>`: "pay <https://x.test/p> x.test j",

		strings.Repeat("<blockquote>", 1e5) + "a": ">>>>>>>> a",
	} {
		if got := Render(markup).Text; got != want {
			t.Errorf("%.80q: got %q, want %q", markup, got, want)
		}
	}
}

func TestWordsHaveNoMarks(t *testing.T) {
	if got := Words(`<li><a href="https://x.test">a</a></li><hr><blockquote>b</blockquote>`); got != "a\nb" {
		t.Errorf("got %q", got)
	}
}

func FuzzRender(f *testing.F) {
	f.Add(`<div id=Signature>a&#0;<a href="http://b">c</a><hr><ol><li><pre>d</pre></ol><blockquote>e`)
	for _, markup := range slices.Concat(hiding, showing) {
		f.Add(markup)
	}
	f.Fuzz(func(t *testing.T, markup string) {
		text := Render(strings.ToValidUTF8(markup, "")).Text
		if !utf8.ValidString(text) || strings.Contains(text, "\x00") || len(text) > 16*len(markup) {
			t.Errorf("gave %q", text)
		}
	})
}

// BenchmarkGrowth renders the hardest inputs at two sizes. Time is linear if the larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct{ name, start, repeated, end string }{
		{"nesting", "", "<b><div></i>a", ""},
		{"styles", "", `<p style="font:1em a;margin:0;color:rgb(1,2,3)">a`, ""},
		{"rules", "", "<style>p{color:red}</style><p>a", ""},
		{"selectors", "<style>", "a .b,", "c{color:red;top:0}</style>a"},
		{"classes", `<style>.a{color:red}</style><p class="`, "a ", `">a`},
		{"escapes", `<p style="color:`, `\61/**/(`, `">a`},
		{"blocks", "a<style>", "@media a{", ""},
		{"invisible characters", "a", "\U0001F3F4\U000e0067\u200d", ""},
	} {
		for _, size := range []int{64 << 10, 512 << 10} {
			markup := c.start + strings.Repeat(c.repeated, size/len(c.repeated)) + c.end
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(markup)))
				for b.Loop() {
					Render(markup)
				}
			})
		}
	}
}
