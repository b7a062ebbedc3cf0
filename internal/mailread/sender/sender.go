// Package sender says whether a message is authenticated as coming from the domain in its
// From field. Ask Stamped first, and Verify only if that does not settle the answer.
package sender

import (
	"slices"
	"strings"

	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// Results of RFC 8601.
const (
	none      = "none"
	pass      = "pass"
	fail      = "fail"
	tempError = "temperror"
	permError = "permerror"
)

func unchecked() event.Authentication {
	return event.Authentication{SPF: none, DKIM: none, DMARC: none}
}

// fromDomain returns the author's domain, or "" if the message cannot be authenticated: it
// does not have exactly one author, or its header is too long to check or repeats a field.
func fromDomain(rawHeader []byte) string {
	if len(rawHeader) >= mailread.MaxHeader || repeatsField(rawHeader) {
		return ""
	}
	from := mailread.Header(rawHeader).From
	if len(from) != 1 || !strings.Contains(from[0].Email, "@") {
		return ""
	}
	return domainOf(from[0].Email)
}

// repeatsField reports whether a field that readers rely on occurs twice. A signature covers
// the lowest field of a name, while the highest is the one shown (RFC 6376, section 8.15).
func repeatsField(rawHeader []byte) bool {
	return slices.ContainsFunc([]string{"From", "To", "Subject", "Date", "Reply-To"}, func(name string) bool {
		return len(mailread.RawFields(rawHeader, name)) > 1
	})
}

// domainOf gives the domain of an address, or a domain, in lower-case ASCII.
func domainOf(text string) string {
	domain := strings.TrimSuffix(text[strings.LastIndexByte(text, '@')+1:], ".")
	if len(domain) > 255 {
		return ""
	}
	ascii, _ := idna.Punycode.ToASCII(strings.ToLower(domain))
	return ascii
}

// vouches reports whether a signer speaks for a domain: it is that domain, or above it in one organization.
func vouches(signer, domain string) bool {
	organization, err := publicsuffix.EffectiveTLDPlusOne(domain)
	return signer != "" && (signer == domain || err == nil && strings.HasSuffix(domain, "."+signer) && len(signer) >= len(organization))
}
