package ingest

import (
	"slices"
	"strings"
)

// JoinFlags returns flags in their stored form: sorted, and separated by spaces. It leaves
// out \Recent, which describes a connection and not a message.
func JoinFlags(flags []string) string {
	kept := make([]string, 0, 8)
	for _, flag := range flags {
		if len(flag) > 1 && flag[0] == '\\' && flag[1] >= 'a' && flag[1] <= 'z' {
			flag = strings.ToUpper(flag[:2]) + flag[2:] // Some servers write system flags in lower case.
		}
		if !strings.EqualFold(flag, `\Recent`) {
			kept = append(kept, flag)
		}
	}
	slices.Sort(kept)
	return strings.Join(slices.Compact(kept), " ")
}

// HasFlag reports whether flags in their stored form include one, in any letter case.
func HasFlag(flags, wanted string) bool {
	for flag := range strings.FieldsSeq(flags) {
		if strings.EqualFold(flag, wanted) {
			return true
		}
	}
	return false
}

// sameFlags ignores \Deleted, which many clients set in the course of a move.
func sameFlags(a []string, stored string) bool {
	isDeleted := func(flag string) bool { return strings.EqualFold(flag, `\Deleted`) }
	return slices.Equal(slices.DeleteFunc(slices.Clone(a), isDeleted), slices.DeleteFunc(strings.Fields(stored), isDeleted))
}
