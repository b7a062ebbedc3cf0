package safehtml

import (
	"fmt"
	"image"
	"image/png"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/imaphook/imaphook/internal/testbed/chromium"
)

// hostile tries to load, to run and to cover. SITE stands for the test's own server.
const hostile = `<link rel=stylesheet href=SITE/link><base href=SITE/base/>
<style>@import "SITE/import"; @font-face {font-family: f; src: url(SITE/font)} p {font-family: f; background: url(SITE/rule)}</style>
<script>ran = true</script><script src=SITE/script></script>
<p>Text <img src=cid:shot><img src=SITE/img onerror="ran = true" onload="ran = true"><img src=relative><image src=SITE/image>
<img srcset="SITE/srcset 1x"><picture><source srcset=SITE/source><img></picture>
<table background=SITE/table><tr><td style="background: red url(SITE/url)">a<td style="background-image: image-set('SITE/set' 1x)">b</table>
<div style="background: \75\72\6c(SITE/escape)">a</div><ul style="list-style: url(SITE/list)"><li>a</ul>
<div style="--a: url(SITE/variable); background: var(--a); cursor: url(SITE/cursor), auto; border-image: url(SITE/border)">a</div>
<svg onload="ran = true"><image href=SITE/svg /></svg><video poster=SITE/poster src=SITE/video></video><audio src=SITE/audio></audio>
<iframe src=SITE/iframe></iframe><object data=SITE/object></object><embed src=SITE/embed>
<form action=SITE/form><input type=image src=SITE/input><input autofocus onfocus="ran = true"></form>
<noscript><p title="</noscript><img src=SITE/noscript>"></noscript>
<math><mtext><table><mglyph><style><img src=SITE/mutation></style></table></math>
<li><div><li></li></div></li></div></section></li></ul>
<div style="position: fixed; inset: 0; background: red">a</div>
<div style="margin-top: -5000px; height: 9000px; background: red">a</div>
<span style="padding: 9000px; background: red; font-size: 2000px; line-height: 0">a</span>`

// outcome is what a mail did to the page that showed it.
type outcome struct {
	Ran, Covered bool
	Pictures     int
	requests     []string
}

func show(b chromium.Browser, prepare func(markup string) string) outcome {
	var (
		mu       sync.Mutex
		requests []string
	)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			fmt.Fprint(w, `<!doctype html><link rel=icon href="data:,"><h1 id=own>Ticket</h1><ul><li><div>`,
				prepare(strings.ReplaceAll(hostile, "SITE", "http://"+r.Host)), `</div></ul>`)
			return
		}
		mu.Lock()
		defer mu.Unlock()
		requests = append(requests, r.URL.Path)
		if strings.HasPrefix(r.URL.Path, "/files/") {
			_ = png.Encode(w, image.NewGray(image.Rect(0, 0, 1, 1)))
		}
	}))
	defer server.Close()
	b.Do(chromedp.Navigate(server.URL))
	got, err := chromedp.Run(b.Ctx, chromedp.Evaluate[outcome](`(scrollTo(0, 0), {
		Ran: window.ran === true,
		Covered: document.elementFromPoint(100, own.offsetTop + 5) !== own,
		Pictures: [...document.images].filter(picture => picture.naturalWidth > 0).length,
	})`))
	if err != nil {
		b.Fatal(err)
	}
	mu.Lock()
	defer mu.Unlock()
	got.requests = slices.Clone(requests)
	return got
}

func TestABrowserLoadsOnlyTheLinkedPictures(t *testing.T) {
	b := chromium.Start(t)
	if got := show(b, func(markup string) string { return markup }); !got.Ran || !got.Covered || len(got.requests) < 15 {
		t.Fatalf("the mail as sent should run, cover and load, but gave %+v", got)
	}
	got := show(b, func(markup string) string { return Sanitize(markup, link) })
	if got.Ran || got.Covered || got.Pictures != 1 || !slices.Equal(got.requests, []string{"/files/shot"}) {
		t.Errorf("the sanitized mail gave %+v", got)
	}
}
