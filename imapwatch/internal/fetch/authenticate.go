package fetch

import (
	"io"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/mailread/sender"
)

// ParseAndAuthenticate parses a message and checks its DKIM signatures in one pass. If the
// Authentication-Results of the account's own server, authservID, settle the answer, those count instead.
func ParseAndAuthenticate(source io.Reader, opts mailread.Options, authservID string, lookupTXT func(string) ([]string, error)) (mailread.Whole, *event.Authentication, error) {
	signed, toVerifier := io.Pipe()
	verified := make(chan event.Authentication)
	go func() {
		result, _ := sender.Verify(signed, lookupTXT) // mailread.Read gets the same error.
		_, _ = io.Copy(io.Discard, signed)
		verified <- result
	}()
	parsed, err := opts.Read(io.TeeReader(source, toVerifier))
	_ = toVerifier.CloseWithError(err) // Closing a pipe never fails.
	own := <-verified
	result, stamped := sender.Stamped(parsed.Header, authservID)
	if !stamped && sender.IsSigned(parsed.Header) {
		result.Authenticated = own.Authenticated
		result.DKIM = own.DKIM
	}
	return parsed, &result, err
}
