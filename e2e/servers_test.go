package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/wrapped"
)

// onEachServer runs a test on the real servers other than Dovecot.
func onEachServer(t *testing.T, test func(*testing.T, *testbed.Server)) {
	t.Parallel()
	for _, name := range []string{"cyrus", "courier", "gluon", "mailutils"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, shared.Server(t, name))
		})
	}
}

func TestEachServerYieldsASignedCallbackWithItsBody(t *testing.T) {
	onEachServer(t, func(t *testing.T, server *testbed.Server) {
		app, box := testbed.NewReceiver(t), server.NewMailbox(t)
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

func TestEachServerYieldsThePDFOfEveryWrapper(t *testing.T) {
	onEachServer(t, func(t *testing.T, server *testbed.Server) {
		app, box := testbed.NewReceiver(t), server.NewMailbox(t)
		// The filter alone must have the mail read. Without a copy, the API reads from the server.
		d := shared.Binary(t).Daemon(t, "api: {secret: "+testbed.Secret+"}",
			"accounts:", testbed.Account("desk", server.Port, box, "poll_interval: 1s"),
			"webhooks:", testbed.Webhook("app", app.URL("app"), wantsPDFs, unpacks),
		).Start()
		pdf, wrappers := largePDF[:4000], wrapped.Wrappers(t)
		for _, wrapper := range wrappers {
			box.Deliver([]byte(wrapped.Message(wrapper.Name, wrapper.Wrap(pdf))))
		}
		for _, call := range app.Wait("app", len(wrappers)) {
			var body struct {
				Message carried `json:"message_data"`
			}
			call.Decode(t, &body)
			if !slices.ContainsFunc(body.Message.Files, func(f carriedFile) bool {
				_, content := getWithSecret(t, d.URL(linkPath(t, f.ResourceURL)))
				return content == string(pdf)
			}) {
				t.Errorf("%s: none of %s is the PDF", body.Message.Subject, body.Message.names())
			}
		}
	})
}
