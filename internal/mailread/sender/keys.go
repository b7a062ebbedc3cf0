package sender

import (
	"strings"

	"github.com/imaphook/imaphook/internal/mailread"
)

// KeyNames returns the DNS names of the keys that Verify is expected to ask for (RFC 6376, section 3.6.2.1).
func KeyNames(rawHeader []byte) (names []string) {
	signatures := mailread.RawFields(rawHeader, "DKIM-Signature")
	for _, signature := range signatures[:min(len(signatures), maxSignatures)] {
		if len(signature) > maxSignatureSize {
			return nil
		}
		selector := tagOf(signature, "s")
		domain := tagOf(signature, "d")
		if selector != "" && domain != "" {
			names = append(names, selector+"._domainkey."+domain)
		}
	}
	return names
}

// tagOf returns the value of a signature's tag without its white space, or "".
func tagOf(signature, tag string) string {
	for pair := range strings.SplitSeq(signature, ";") {
		if name, value, _ := strings.Cut(pair, "="); strings.TrimSpace(name) == tag {
			return strings.Join(strings.Fields(value), "")
		}
	}
	return ""
}
