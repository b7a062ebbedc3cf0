package post

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// shortestToken is the length from which a piece of a URL counts as a secret. Shorter pieces
// are ordinary words, such as "services".
const shortestToken = 9

// redactor lists the pieces of a webhook's URLs that must not be shown, longest first.
type redactor []string

// newRedactor collects the passwords of the URLs and, with secretURLs, their paths and queries.
func newRedactor(urls []string, secretURLs bool) (secrets redactor) {
	for _, text := range urls {
		u, err := url.Parse(text)
		if err != nil {
			continue
		}
		if password, _ := u.User.Password(); len(password) >= shortestToken {
			secrets = append(secrets, password)
		}
		if !secretURLs {
			continue
		}
		for _, whole := range []string{u.RequestURI(), u.Path} {
			if strings.Trim(whole, "/") != "" {
				secrets = append(secrets, whole)
			}
			for piece := range strings.FieldsFuncSeq(whole, func(r rune) bool { return strings.ContainsRune("/?&=", r) }) {
				if len(piece) >= shortestToken {
					secrets = append(secrets, piece)
				}
			}
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return secrets
}

// redact masks the secrets in a text from a receiver, whose error pages may quote the URL.
func (r redactor) redact(text string) string {
	for _, secret := range r {
		text = strings.ReplaceAll(text, secret, event.Secret(secret).String())
	}
	return text
}
