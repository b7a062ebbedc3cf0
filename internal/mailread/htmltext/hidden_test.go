package htmltext

import (
	"strings"
	"testing"
)

// hiding lists HTML in which the number 1234 cannot be read.
var hiding = []string{
	`<div hidden>1234</div>`,
	`<div style="DISPLAY : NONE"><p style="display:block;visibility:visible">1234</div>`,
	`<div style="display:/* a */none">1234</div>`,
	`<div style="d\69splay:\6e one">1234</div>`,
	`<div style="display:none ! important;display:block">1234</div>`,
	`<div style="visibility:hidden"><b>1234</b></div>`,
	`<table><tr style="visibility:collapse"><td>1234</table>`,
	`<span style="font-size:0"><b style="font-size:2em">1234</b></span>`,
	`<span style="font-size:1pt">1234</span>`,
	`<span style="font-size:30%"><b style="font-size:.3em">1234</b></span>`,
	`<span style="font:bold 0/0 serif">1234</span>`,
	`<span style="opacity:0"><b style="opacity:1">1234</b></span>`,
	`<span style="opacity:10%"><b style="filter:opacity(.1)">1234</b></span>`,
	`<div style="max-height:0;overflow:hidden">1234</div>`,
	`<span style="display:inline-block;width:0px;overflow-x:hidden">1234</span>`,
	`<span style="position:absolute;left:-9999px">1234</span>`,
	`<span style="position:fixed;top:-100em">1234</span>`,
	`<div style="margin:0 0 0 -2000px;width:9px">1234</div>`,
	`<div style="text-indent:-999em"><p>1234</div>`,
	`<span style="position:absolute;clip:rect(1px, 1px, 1px, 1px)">1234</span>`,
	`<div style="clip-path:inset(50%)">1234</div>`,
	`<div style="transform:scale(0)">1234</div>`,
	`<span style="color:transparent">1234</span>`,
	`<span style="color:rgb(0 0 0 / 0%)">1234</span>`,
	`<span style="color:hsl(9,50%,100%)">1234</span>`,
	`<font color=FEFEFE>1234</font>`,
	`<table bgcolor=navy><tr><td style="background:none;color:#000080">1234</table>`,
	`<div style="background:#123"><p style="color:rgb(17,34,51)">1234</div>`,
	`<style><!-- /* a */ @import "a"; h1, .a {display:none} --></style><p class="b a">1234`,
	`<p id=a>1234</p><style>p#a {font-size:0} p.b {font-size:9px}</style>`,
	`<style>i {display:none !important}</style><i style="display:inline">1234</i>`,
	`<style>.a {display:none} @media (max-width:400px) {.a {display:block}} .a:hover {display:block}</style><p class=a>1234`,
}

// showing lists HTML in which it can be read, although something in it looks like hiding.
var showing = []string{
	`<table><tr><td style="font-size:0px"><div style="font-size:13px">1234</div></table>`,
	`<div style="font-size:0"><font size=2>1234</font></div>`,
	`<div style="font-size:0"><p style="font:400 14px/0 serif">1234</div>`,
	`<div style="font-size:0"><p style="font-size:calc(1em + 14px)">1234</div>`,
	`<div style="font-size:0"><table><tr><td>1234</table></div>`,
	`<div style="font-size:1px"><p style="font-size:1400%">1234</div>`,
	`<p style="font-size:0.9em;opacity:0.5;line-height:0">1234`,
	`<div style="visibility:hidden"><p style="visibility:visible">1234</div>`,
	`<div hidden style="display:block">1234</div>`,
	`<div style="display:none;display:block">1234</div>`,
	`<div style="/* display:none */ font-family:'a;display:none;';mso-hide:all" aria-hidden=true>1234</div>`,
	`<p hidden>a<div>1234</div>`,
	`<ul><li hidden><b>a<li>1234</ul>`,
	`<table><tr><td hidden><div>a<td>1234</table>`,
	`<img hidden><br style="display:none">1234`,
	`<div style="height:0">1234</div>`,
	`<span style="max-height:0;overflow:hidden">1234</span>`,
	`<div style="height:0;min-height:20px;overflow:hidden">1234</div>`,
	`<div style="height:0;padding-bottom:56%;overflow:hidden">1234</div>`,
	`<table><tr><td style="height:0;overflow:hidden">1234</table>`,
	`<div style="left:-9999px;clip:rect(0,0,0,0)">1234</div>`,
	`<div style="margin:0 -9999px;padding:0 9999px">1234</div>`,
	`<div style="text-indent:-9999px">a<br>1234</div>`,
	`<div style="text-indent:-9999px"><p style="text-indent:0">1234</div>`,
	`<table><tr><td bgcolor=#123456><font color=white>1234</font></table>`,
	`<div style="background:darkslateblue;color:white">1234</div>`,
	`<div style="background:#fff linear-gradient(red,blue);color:#fff">1234</div>`,
	`<div style="background:rgba(0,0,0,.5);color:#fff">1234</div>`,
	`<div style="color:#fff;text-shadow:0 0 2px #000">1234</div>`,
	`<div style="color:transparent;background:red;-webkit-background-clip:text">1234</div>`,
	`<div style="color:#fff"><a href="#a">1234</a></div>`,
	`<div style="height:40px;background:red"></div><div style="margin-top:-30px;color:#fff">1234</div>`,
	`<style>.a td {background:#000}</style><table class=a><tr><td style="color:#fff">1234</table>`,
	`<style>.a {font-size:0} .a > p {font-size:14px}</style><div class=a><p>1234</div>`,
	`<style>.a {display:none} .a.b {display:block}</style><p class="a b">1234`,
	`<style>.a {display:none} @media (min-width:480px) {.a {display:block}}</style><p class=a>1234`,
	`<style>@media (max-width:400px) {p {display:none}} .a p, p::before, p[a], b.c {display:none}</style><p class=c>1234`,
	`<style media=print>p {display:none}</style><p>1234`,
	`<style>#a {display:block} .a {display:none} .A {display:none}</style><p id=a class=a>1234`,
	`<style>p {display:none}</style><p style="display:block">1234`,
}

func TestHiddenTextIsLeftOut(t *testing.T) {
	for _, markup := range hiding {
		if got := Render("Hello" + markup).Text; got != "Hello" {
			t.Errorf("%s gave %q", markup, got)
		}
	}
}

func TestVisibleTextIsKept(t *testing.T) {
	for _, markup := range showing {
		if got := Render("Hello " + markup).Text; !strings.Contains(got, "1234") {
			t.Errorf("%s gave %q", markup, got)
		}
	}
}

func TestTextAroundHiddenText(t *testing.T) {
	const scotland = "\U0001F3F4\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f"
	const joined = "می\u200cخواهم ❤\ufe0f\u200d🔥 葛\U000e0100 " + scotland
	for markup, want := range map[string]string{
		`Pay<span style="font-size:0">x</span>Pal`:                                         "PayPal",
		`<p style="font-size:0"><b style="font-size:9px">a</b> <b style="font-size:9px">b`: "a b",
		`a<ul><li style="font-size:0">b</ul>c`:                                             "a\nc",
		`a<a href="https://x.test" style="font-size:0">b</a>`:                              "a",
		`<p style="color:white">Written in the dark.`:                                      "Written in the dark.",

		"a\U000e0070\U000e0061\u2062\u200c\u200d\U000e0101b&nbsp;&zwnj;c": "ab c",
		"\U0001F3F4\U000e0070\U000e007f ❤\ufe0f\ufe01\ufe02":              "\U0001F3F4 ❤\ufe0f",
		joined: joined,
	} {
		if got := Render(markup).Text; got != want {
			t.Errorf("%+q gave %+q, want %+q", markup, got, want)
		}
	}
}
