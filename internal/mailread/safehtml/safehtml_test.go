package safehtml

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"
	"pgregory.net/rapid"
)

func link(contentID string) string {
	if contentID == "missing" {
		return ""
	}
	return "/files/" + url.PathEscape(contentID) + "?a=1&b=2"
}

func TestSanitize(t *testing.T) {
	const opens = ` rel="nofollow noreferrer noopener" target="_blank"`
	for markup, want := range map[string]string{
		`<p onclick="go()" id=a class=b>a &lt; b<script>go()</script>`:                                         `<p>a &lt; b</p>`,
		`<title>t</title><meta charset=x><base href=//x.test><link rel=a href=b>a<iframe src=x>b</iframe>`:     `a`,
		`<form action=/x>Name <input name=a><button>Send</button></form>`:                                      `<div>Name Send</div>`,
		`<svg><a href=x><text>a</text></a><path/></svg><video src=x poster=y>b</video>`:                        `<span>b</span>`,
		`<body bgcolor=#000 text=White background=x.png>a`:                                                     `<div style="background-color:#000;color:white">a</div>`,
		`<table width=600 background=x><tr><td bgcolor=red colspan=2>a<td>b`:                                   `<table width="600"><tr><td bgcolor="red" colspan="2">a</td><td>b</td></tr></table>`,
		`</div></td></section>a<div><b>b`:                                                                      `a<div><b>b</b></div>`,
		`<p hidden>a`:                                                                                          `<p style="display:none">a</p>`,
		`<a href=" https://x.test/a b?c=1&d=2">a</a>`:                                                          `<a href="https://x.test/a%20b?c=1&amp;d=2"` + opens + `>a</a>`,
		`<a href=mailto:a@x.test>a</a>`:                                                                        `<a href="mailto:a@x.test" rel="nofollow noreferrer">a</a>`,
		`<a href="java&#9;script:go()">a</a><a href=/admin>b</a><a href=data:text/html,c>c</a><a href=cid:d>d`: `<a>a</a><a>b</a><a>c</a><a>d</a>`,
		`<img src="CID:%3Ca%20b@x.test%3E" alt=a>`:                                                             `<img src="/files/a%20b@x.test?a=1&amp;b=2" alt="a">`,
		`<img src="cid:100%+">`:                                                                                `<img src="/files/100%25+?a=1&amp;b=2">`,
		`<img src=cid:missing alt=a><img src=cid:><img src=https://x.test/a srcset="b 2x"><img src=/logout>`:   `<img alt="a"><img><img><img>`,
		"<img src='data:image/PNG;base64,AA\n AA'><img src='data:image/svg+xml;base64,AAAA'>":                  `<img src="data:image/png;base64,AAAA"><img>`,
		`<p title=' src="cid:61"'> src="cid:61"`:                                                               `<p title=" src=&#34;cid:61&#34;"> src=&#34;cid:61&#34;</p>`,
		`<p style="COLOR: rgb(1, 2, 3); position: fixed; font-family: 'Segoe UI', serif; margin-top: 0">`:      `<p style="color:rgb(1, 2, 3);font-family:&#39;segoe ui&#39;, serif;margin-top:0"></p>`,
		`<p style="background: #123 url(a;b) top; list-style: \75rl(a); color: red\3b position: fixed">`:       `<p style="background:#123 top"></p>`,
		`<style><!-- p.a {margin: 0; color: red} div p {width: 0} --></style><p class=a style="color: blue">`:  `<p style="margin:0;color:red;color:blue"></p>`,
		`<style>@import "x"; @media (min-width: 1px) {p {color: red}} p {color: blue !important}</style><p>a`:  `<p style="color:blue">a</p>`,
	} {
		if got := Sanitize(markup, link); got != frameStart+want+frameEnd {
			t.Errorf("%s\n got %s\nwant %s", markup, got, frameStart+want+frameEnd)
		}
	}
}

func TestNothingLeftGivesNoFrame(t *testing.T) {
	if got := Sanitize(" <script>go()</script>\n", link); got != "" {
		t.Errorf("got %q", got)
	}
}

func TestEachPictureIsLinkedOnce(t *testing.T) {
	var asked []string
	Sanitize(`<img src=cid:a><img src=cid:b><img src=cid:a><template><img src=cid:c></template>`, func(id string) string {
		asked = append(asked, id)
		return ""
	})
	if !slices.Equal(asked, []string{"a", "b"}) {
		t.Errorf("asked for %q", asked)
	}
}

// faults parses a page that shows the sanitized markup, and lists what is unsafe in it.
func faults(markup string) []string {
	page, err := html.Parse(strings.NewReader(`<!doctype html><table><tr><td><ul><li><div id=host>` + Sanitize(markup, link) + `<hr id=after>`))
	if err != nil {
		// The parser refuses a tree that is deeper than its limit.
		return nil
	}
	var found []string
	for node := range page.Descendants() {
		if node.Type != html.ElementNode {
			continue
		}
		if !elements()[node.Data] && !slices.Contains([]string{"html", "head", "body", "section"}, node.Data) {
			found = append(found, "element "+node.Data)
		}
		for _, a := range node.Attr {
			if isUnsafe(a) {
				found = append(found, a.Key+"="+a.Val)
			}
			if a.Key == "id" && a.Val == "after" && !followsFrame(node) {
				found = append(found, "the mail has left its frame")
			}
		}
	}
	return found
}

func followsFrame(node *html.Node) bool {
	host, before := node.Parent, node.PrevSibling
	return len(host.Attr) == 1 && host.Attr[0].Val == "host" && (before == nil || before == host.FirstChild && before.Data == "section")
}

func isUnsafe(a html.Attribute) bool {
	starts := func(prefix string) bool { return strings.HasPrefix(a.Val, prefix) }
	holds := func(part string) bool { return strings.Contains(";"+a.Val, part) }
	switch a.Key {
	case "src":
		return !starts("/files/") && !starts("data:image/") || starts("data:image/svg")
	case "href":
		return !slices.ContainsFunc([]string{"http:", "https:", "mailto:", "tel:"}, starts)
	case "style":
		return slices.ContainsFunc([]string{"url(", "image-set(", "var(", `\`, "@", ";position:"}, holds)
	default:
		return strings.HasPrefix(a.Key, "on") || slices.Contains([]string{"srcset", "background", "class", "name", "ping"}, a.Key)
	}
}

func TestNoOrderOfTagsLeavesTheFrame(t *testing.T) {
	names := strings.Fields("div section p li ul dd dl h1 h2 a b span table caption colgroup col tbody tr td form body center pre hr svg select button x")
	rapid.Check(t, func(t *rapid.T) {
		tag := rapid.Custom(func(t *rapid.T) string {
			form := rapid.SampledFrom([]string{"<%s>", "<%s>", "<%s title=a>b", "</%s>", "<%s/>"}).Draw(t, "form")
			return fmt.Sprintf(form, rapid.SampledFrom(names).Draw(t, "name"))
		})
		markup := strings.Join(rapid.SliceOfN(tag, 20, 60).Draw(t, "tags"), "")
		if found := faults(markup); found != nil {
			t.Fatalf("%s: %q", markup, found)
		}
	})
}

func FuzzSanitize(f *testing.F) {
	f.Add(hostile)
	f.Add(`<li><div><li></div><table><div><table><td><a href=http://a><p style="color:rgb(1,2,3)"><img src=cid:a></table><h1><dd><h2>`)
	f.Add(`<style>p.a,#b>c[d=e]{color:red!important}@media x{*{font:1px "a"}}</style><p class=a style="c\6f lor:/**/red">`)
	f.Fuzz(func(t *testing.T, markup string) {
		if found := faults(markup); found != nil {
			t.Errorf("%q in %s", found, Sanitize(markup, link))
		}
	})
}

// BenchmarkGrowth sanitizes the hardest inputs at two sizes. Time is linear if the larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct{ name, start, repeated, end string }{
		{"nesting", "", "<b><div></i>", ""},
		{"tables", "", "<table><td>", ""},
		{"pictures", "", "<img src=cid:a>", ""},
		{"attributes", "<p ", "a=b title=c ", ">"},
		{"declarations", `<p style="`, "color:rgb(1,2,3);", `">`},
		{"brackets", `<p style="color:`, "rgb(/*", `">`},
		{"rules", "", "<style>p{color:red}</style><p>", ""},
		{"media queries", "<style>", "@media a{", ""},
	} {
		for _, size := range []int{64 << 10, 512 << 10} {
			markup := c.start + strings.Repeat(c.repeated, size/len(c.repeated)) + c.end
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(markup)))
				for b.Loop() {
					Sanitize(markup, link)
				}
			})
		}
	}
}
