package post

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/imaphook/imaphook/delivery/internal/format"
)

// Handshake asks the receiver at hook.URL to agree to callbacks, in the way that f.Handshake
// describes. That must not be nil. The error says why the receiver did not agree.
func (p *Poster) Handshake(ctx context.Context, f *format.Format, hook format.Hook) error {
	h := f.Handshake
	target, err := url.Parse(string(hook.URL))
	if err != nil {
		return errors.New("the callback URL cannot be read")
	}
	var token string
	if h.Parameter != "" {
		token = rand.Text()
		target.RawQuery = strings.TrimPrefix(target.RawQuery+"&"+h.Parameter+"="+token, "&")
	}
	r := Request{
		Format: f, Method: h.Method, URL: target.String(), ContentType: h.ContentType,
		ID: "handshake_" + rand.Text(), Time: time.Now(), Timeout: h.Timeout,
	}
	if h.Body != nil {
		if r.Body, err = format.Encode(h.Body(hook)); err != nil {
			return err
		}
	}
	switch result := p.Do(ctx, r); {
	case result.Verdict != format.Done:
		return fmt.Errorf("the handshake failed: %s", result.Error)
	case token != "" && strings.TrimSpace(result.Reply) != token:
		return fmt.Errorf("the handshake failed: the receiver must answer with the value of the query parameter %s, and nothing else", h.Parameter)
	}
	return nil
}
