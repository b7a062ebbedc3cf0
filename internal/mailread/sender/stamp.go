package sender

import (
	"cmp"
	"slices"

	"github.com/emersion/go-msgauth/authres"

	"github.com/imaphook/imaphook/event"
)

// Stamped returns what the account's own server has written in Authentication-Results.
// authservID is that server's id, or the result of Server.String. For each method, the
// topmost of the server's fields that has a result decides.
//
// stamped is true if the header settles the answer: either the sender is authenticated,
// or the server has said which DKIM signatures passed. Otherwise the caller must ask Verify.
func Stamped(rawHeader []byte, authservID string) (a event.Authentication, stamped bool) {
	fields := parseServer(authservID).trustedFields(rawHeader)
	if len(fields) == 0 {
		return unchecked(), false
	}
	spf := topmost(fields, func(f resultsField) []*authres.SPFResult { return f.spf })
	dkim := topmost(fields, func(f resultsField) []*authres.DKIMResult { return f.dkim })
	dmarc := topmost(fields, func(f resultsField) []*authres.DMARCResult { return f.dmarc })
	a = event.Authentication{SPF: spfResult(spf), DKIM: dkimResult(dkim), DMARC: dmarcResult(dmarc)}

	from := fromDomain(rawHeader)
	signed := slices.ContainsFunc(dkim, func(r *authres.DKIMResult) bool {
		return r.Value == pass && vouches(signerOf(r), from)
	})
	misaligned := slices.ContainsFunc(dmarc, func(r *authres.DMARCResult) bool {
		return r.From != "" && !vouches(domainOf(r.From), from)
	})
	a.Authenticated = from != "" && (signed || a.DMARC == pass && !misaligned)

	// Zoho writes "dkim=pass" without saying whose signature it was.
	signerUnknown := slices.ContainsFunc(dkim, func(r *authres.DKIMResult) bool {
		return r.Value == pass && signerOf(r) == ""
	})
	return a, a.Authenticated || len(dkim) > 0 && !signerUnknown
}

// topmost returns the results for one method from the first field that has any.
func topmost[R any](fields []resultsField, resultsOf func(resultsField) []R) []R {
	for _, field := range fields {
		if results := resultsOf(field); len(results) > 0 {
			return results
		}
	}
	return nil
}

func signerOf(r *authres.DKIMResult) string { return domainOf(cmp.Or(r.Domain, r.Identifier)) }

// spfResult prefers the result for the envelope's sender to that for the HELO name.
func spfResult(results []*authres.SPFResult) string {
	var value authres.ResultValue
	for _, r := range results {
		if value == "" || r.From != "" {
			value = r.Value
		}
	}
	return cmp.Or(string(value), none)
}

// dkimResult is pass if any signature passed, and otherwise the first signature's result.
func dkimResult(results []*authres.DKIMResult) string {
	var value authres.ResultValue
	for _, r := range results {
		if value == "" || r.Value == pass {
			value = r.Value
		}
	}
	return cmp.Or(string(value), none)
}

// dmarcResult is pass only if no result in the field says otherwise.
func dmarcResult(results []*authres.DMARCResult) string {
	var value authres.ResultValue
	for _, r := range results {
		if value == "" || value == pass {
			value = r.Value
		}
	}
	return cmp.Or(string(value), none)
}
