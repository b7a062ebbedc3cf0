package delivery_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
)

// A receiver verifies each callback before it trusts the body.
func ExampleVerify() {
	const secret = "the secret that both sides know"

	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if delivery.AnswerHandshake(w, r) {
			return
		}
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
		if err != nil {
			http.Error(w, "cannot read the body", http.StatusBadRequest)
			return
		}
		format, err := delivery.Verify(r.Header, body, secret)
		if err != nil {
			fmt.Println("refused:", err)
			http.Error(w, "bad signature", http.StatusUnauthorized)
			return
		}
		fmt.Println("accepted a callback in the format", format)
	}))
	defer receiver.Close()

	// Send it two test callbacks, of which only the first has the right secret.
	sender := delivery.NewSender(nil)
	defer sender.Close()
	for _, signWith := range []event.Secret{secret, "another secret"} {
		webhook := delivery.Webhook{CallbackURL: receiver.URL, Format: "standard", Secret: signWith}
		queue := delivery.NewQueue(delivery.QueueOptions{Webhook: webhook, Sender: sender})
		if _, err := queue.SendTest(context.Background(), "support"); err != nil {
			fmt.Println("not delivered:", err)
		}
	}
	// Output:
	// accepted a callback in the format standard
	// refused: webhook-signature does not match; is the secret the same on both sides?
	// not delivered: the receiver answered 401 Unauthorized
}
