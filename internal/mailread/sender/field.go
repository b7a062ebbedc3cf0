package sender

import (
	"strings"

	"github.com/emersion/go-msgauth/authres"
)

const resultsName = "Authentication-Results"

// resultsField is one Authentication-Results field (RFC 8601).
type resultsField struct {
	// id is the authserv-id, in lower case. It is empty if the field is nameless,
	// which means that it begins with a result.
	id       string
	nameless bool

	spf   []*authres.SPFResult
	dkim  []*authres.DKIMResult
	dmarc []*authres.DMARCResult
}

func parseField(value string) resultsField {
	var field resultsField
	clauses := strings.Split(plain(value), ";")
	firstWord, _, _ := strings.Cut(strings.TrimSpace(clauses[0]), " ")
	field.nameless = strings.Contains(firstWord, "=")
	if !field.nameless {
		field.id = strings.ToLower(firstWord)
		clauses = clauses[1:]
	}
	for _, clause := range clauses {
		// Each clause is parsed alone, because go-msgauth stops at one that it cannot read.
		_, results, err := authres.Parse(";" + clause)
		if err != nil || len(results) == 0 {
			continue
		}
		switch result := results[0].(type) {
		case *authres.SPFResult:
			field.spf = append(field.spf, result)
		case *authres.DKIMResult:
			field.dkim = append(field.dkim, result)
		case *authres.DMARCResult:
			field.dmarc = append(field.dmarc, result)
		}
	}
	return field
}

// plain drops comments, and makes one harmless word of a quoted string. Both
// hold text that the sender chose, and go-msgauth would take it for results.
func plain(value string) string {
	var out strings.Builder
	depth, quoted, escaped := 0, false, false
	for _, r := range value {
		switch {
		case escaped:
			escaped = false
		case r == '\\':
			escaped = true
		case r == '"' && depth == 0:
			quoted = !quoted
		case quoted && strings.ContainsRune("; \t=", r):
			out.WriteByte('_')
		case quoted:
			out.WriteRune(r)
		case r == '(':
			depth++
		case r == ')' && depth > 0:
			depth--
			out.WriteByte(' ')
		case depth > 0:
		case r == '\t':
			out.WriteByte(' ')
		default:
			out.WriteRune(r)
		}
	}
	return out.String()
}
