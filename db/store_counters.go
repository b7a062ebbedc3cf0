package db

import "github.com/imaphook/imaphook/internal/sqldb"

// reserve takes n numbers from a counter and returns the first. The counter
// stays locked until the transaction ends, so numbers become visible in order.
func reserve(r sqldb.Runner, counter string, n int) (int64, error) {
	var last int64
	err := r.Query(`
		INSERT INTO counters (name, value) VALUES (?, ?)
		ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value
		RETURNING value`, counter, n).One(&last)
	return last - int64(n) + 1, err
}

// reserveList is reserve, and returns all the numbers.
func reserveList(r sqldb.Runner, counter string, n int) (sqldb.List, error) {
	first, err := reserve(r, counter, n)
	numbers := make(sqldb.List, n)
	for i := range numbers {
		numbers[i] = first + int64(i)
	}
	return numbers, err
}
