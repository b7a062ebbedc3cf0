package sqldb

import (
	"strconv"
	"strings"
	"sync"
)

// postgresDialect translates queries from the shared dialect, and caches the results.
type postgresDialect struct {
	translated sync.Map // query to its translation
}

func (d *postgresDialect) translate(query string) string {
	if known, ok := d.translated.Load(query); ok {
		return known.(string)
	}
	pieces := strings.Split(strings.NewReplacer(
		"EACH(?...)", "unnest(?::bigint[]) AS listed (value)",
		"NOT IN (?...)", "<> ALL(?)",
		"IN (?...)", "= ANY(?)",
		"NOW_MICROS", "(extract(epoch FROM clock_timestamp()) * 1000000)::bigint",
	).Replace(query), "?")
	for i := 1; i < len(pieces); i++ {
		pieces[i] = "$" + strconv.Itoa(i) + pieces[i]
	}
	translation := strings.Join(pieces, "")
	d.translated.Store(query, translation)
	return translation
}

// listsToArrays replaces each List among args by an array. The array is never nil,
// which pgx would send as NULL.
func listsToArrays(args []any) []any {
	for i, arg := range args {
		if numbers, ok := arg.(List); ok {
			args[i] = append([]int64{}, numbers...)
		}
	}
	return args
}
