package query

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/filters"
)

var (
	// plainAddress is an item that a filter surely takes for a whole address or domain.
	plainAddress = regexp.MustCompile(`^[^\s"<>/@]*@[^\s"<>/@]+$`)
	// plainFile is what a filter surely takes for one whole name, or one extension.
	plainFile = regexp.MustCompile(`^([\w .()+-]+|\*\.\w+)$`)
)

// WholeAddresses returns the items of an address filter, if all are whole addresses or "@domain".
// Otherwise the index cannot look them up, and it returns nil.
func WholeAddresses(filter string) []string { return plainItems(filter, strings.TrimSpace) }

func wholeDomains(filter string) []string {
	return plainItems(filter, func(item string) string { return "@" + strings.TrimPrefix(strings.TrimSpace(item), "@") })
}

func plainItems(list string, clean func(string) string) (items []string) {
	for item := range strings.SplitSeq(list, ",") {
		items = append(items, clean(item))
	}
	if slices.ContainsFunc(items, func(item string) bool { return !plainAddress.MatchString(item) }) {
		return nil
	}
	return items
}

// PlainSubject returns a subject filter, unless it may be an expression.
func PlainSubject(filter string) string {
	if strings.HasPrefix(strings.TrimSpace(filter), "/") {
		return ""
	}
	return filter
}

// PlainFileName returns a file name filter, if the index can look it up.
func PlainFileName(filter string) string {
	if name := strings.TrimSpace(filter); plainFile.MatchString(name) {
		return name
	}
	return ""
}

// hints returns what the index can use of some filters. With unpack, a file may be inside a
// container that the index lists under another name.
func hints(spec filters.Spec, unpack bool) db.Search {
	search := db.Search{Subject: PlainSubject(spec.Subject), WithFiles: cmp.Or(spec.FileName, spec.FileType, spec.FileRevisions) != ""}
	if !unpack {
		search.FileName = PlainFileName(spec.FileName)
	}
	// A search can follow only one field, so these are in the order in which they usually narrow it most.
	for _, choice := range []struct {
		field     db.AddressField
		addresses []string
	}{
		{db.FieldFrom, WholeAddresses(spec.From)},
		{db.FieldFrom, wholeDomains(spec.FromDomain)},
		{db.FieldCc, WholeAddresses(spec.Cc)},
		{db.FieldTo, WholeAddresses(spec.To)},
	} {
		if choice.addresses != nil {
			search.Addresses, search.Fields = choice.addresses, []db.AddressField{choice.field}
			break
		}
	}
	return search
}
