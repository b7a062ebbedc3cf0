package template

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestMarkdownKeepsLinksWhole(t *testing.T) {
	for text, want := range map[string]string{
		"See https://shop.example/my_orders/7#top, *now*": `See https://shop.example/my_orders/7#top, \*now\*`,
		"HTTP://a.example/~x/@ada/b_(c)?d=*e&f_":          "HTTP://a.example/~x/@ada/b_(c)?d=*e&f_",
		"(https://a.example/x_y).":                        "(https://a.example/x_y).",
		"<https://a.example/x_y>":                         `\<https://a.example/x_y \>`,
		"[https://a.example/x_y]":                         `\[https://a.example/x_y \]`,
		"*https://a.example*":                             `\*https://a.example \*`,
		"https://a.example/?ids[]=1|2":                    "https://a.example/?ids%5B%5D=1%7C2",

		"[bank](https://evil.example)":                     `\[bank\](https://evil.example)`,
		"[https://bank.example/](https://evil.example)":    `\[https://bank.example/ \](https://evil.example)`,
		"https://a.example/[bank](https://evil.example)":   "https://a.example/%5Bbank%5D(https://evil.example)",
		"https://[bank](https://evil.example)":             `https\://\[bank\](https\://evil.example)`,
		"https://bank.example@evil.example/a_b":            `https\://bank.example\@evil.example/a\_b`,
		`https://evil.example\.bank.example`:               `https\://evil.example\\.bank.example`,
		"https://a.example/@everyone https://@here":        `https://a.example/%40everyone https\://\@here`,
		"https://a.example/<@1>":                           `https://a.example/ \<\@1\>`,
		"ftp://a.example/a_b www.example.com/a_b https://": `ftp://a.example/a\_b www.example.com/a\_b https\://`,
	} {
		if got := markdown(text); got != want {
			t.Errorf("%s\ngives %s\nwant  %s", text, got, want)
		}
	}
}

func TestNoTextEscapesTheMarkdownFilter(t *testing.T) {
	pieces := []string{
		"https://", "http://", "a.example", "/", "/", " ", "\n", "[", "]", "(", ")", "<", ">", "@", "everyone", "here", `\`, "`", "|", "*", "_", "#", `"`, ".", "é", "\u202e",
	}
	var (
		// link is what Discord takes as one, unless a backslash comes before it.
		link      = regexp.MustCompile(`https?://[^\s<]+`)
		escape    = regexp.MustCompile(`\\.`)
		dangerous = regexp.MustCompile("[][<>`|\\\\]|@everyone|@here")
		random    = rand.New(rand.NewPCG(1, 2))
	)
	for range 50_000 {
		var text strings.Builder
		for range random.IntN(16) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		got := markdown(text.String())
		switch {
		case dangerous.MatchString(escape.ReplaceAllString(got, " ")):
			t.Fatalf("%q gives %q, which has markup even where links are not recognised", text.String(), got)
		case strings.Contains(strings.Join(link.FindAllString(got, -1), " "), `\`):
			t.Fatalf("%q gives %q, which has an escape in a link", text.String(), got)
		case utf8.RuneCountInString(got) > 2*utf8.RuneCountInString(text.String()):
			t.Fatalf("%q gives %q, which is more than twice as long", text.String(), got)
		}
	}
}
