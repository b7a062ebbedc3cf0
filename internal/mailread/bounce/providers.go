package bounce

import (
	"slices"
	"strings"
)

// providerRefusals are the refusals to which a provider gives another meaning than their
// status (RFC 3463) or their words would suggest. The words are in lower case.
var providerRefusals = []struct {
	status    string
	words     string
	permanent bool
}{
	// Exchange Online's table of codes: the address does not exist. Postfix uses the same
	// words with 5.7.1 for a refusal by policy.
	{"5.4.1", "address rejected: access denied", true},
	// Exchange Online: "DNS domain example.org does not exist".
	{"5.4.310", "", true},
	// Outlook.com has no such mailbox.
	{"5.5.0", "mailbox unavailable", true},
	// Exchange refuses the sender, and the address is good.
	{"5.1.0", "sender denied", false},
	// Gmail uses the status of a disabled mailbox for one that is getting too much mail.
	{"5.2.1", "receiving mail at a rate", false},
	{"5.2.1", "receiving mail too quickly", false},
}

// providerMeaning looks a refusal up in providerRefusals. A relay may report a status of its
// own and only quote the provider's, so the codes in the words count too.
func providerMeaning(status, words string) (permanent, known bool) {
	codes := []string{status}
	for _, match := range enhancedCode.FindAllStringSubmatch(words, maxCodes) {
		codes = append(codes, match[1])
	}
	words = continuation.ReplaceAllString(words, " ")
	for _, refusal := range providerRefusals {
		if slices.Contains(codes, refusal.status) && strings.Contains(words, refusal.words) {
			return refusal.permanent, true
		}
	}
	return false, false
}
