package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func TestEachServerYieldsASignedCallbackWithItsBody(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"cyrus", "courier", "gluon", "mailutils"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, app := shared.Server(t, name), testbed.NewReceiver(t)
			box := server.NewMailbox(t)
			box.Deliver(testbed.Mail{Subject: "Here before the daemon"}.Bytes())
			d := shared.Binary(t).Daemon(t,
				"accounts:", testbed.Account("desk", server.Port, box, "poll_interval: 1s"),
				"webhooks:", testbed.Webhook("app", app.URL("app"), "include_body: true"),
			).Start()
			box.Deliver(testbed.Mail{
				Subject: "Rechnung für März", Text: "Süße Grüße", HTML: "<p>Süße Grüße</p>",
				Files: []testbed.File{{Name: "März.pdf", Content: []byte("%PDF-1.4")}},
			}.Bytes())

			var body struct {
				Timestamp        json.Number
				Token, Signature string
				Message          struct {
					Subject string
					Bodies  []struct{ Type, Content string }
					Files   []struct {
						Name string `json:"file_name"`
					}
				} `json:"message_data"`
			}
			app.Wait("app", 1)[0].Decode(t, &body)
			mac := hmac.New(sha256.New, []byte(testbed.Secret))
			mac.Write([]byte(body.Timestamp.String() + body.Token))
			if want := fmt.Sprintf("%x", mac.Sum(nil)); body.Signature != want || body.Token == "" {
				t.Errorf("token %q is signed %q, want %q", body.Token, body.Signature, want)
			}
			for i, part := range body.Message.Bodies {
				body.Message.Bodies[i].Content = strings.TrimSpace(part.Content)
			}
			const want = "{Rechnung für März [{text/plain Süße Grüße} {text/html <p>Süße Grüße</p>}] [{März.pdf}]}"
			if got := fmt.Sprint(body.Message); got != want {
				t.Errorf("the callback says\n%s\nwant\n%s", got, want)
			}
			d.Stop()
			if len(app.Calls("app")) != 1 {
				t.Errorf("got %d callbacks for one new message", len(app.Calls("app")))
			}
		})
	}
}
