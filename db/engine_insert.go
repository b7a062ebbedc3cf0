package db

import (
	"database/sql/driver"
	"fmt"
	"strings"
)

// maxStatement is how many bytes of blobs one statement of several rows may carry.
// Both drivers copy them, more than once.
const maxStatement = 1 << 20

// insert adds rows to a table, given as "name (column, column)". values holds
// one row after another. Each is an int64, a bool, a string or a []byte.
func (r runner) insert(table string, values []any) error { return r.upsert(table, "", values) }

// upsert is insert with a clause that begins with ON CONFLICT. One that updates
// must not meet the same row twice.
func (r runner) upsert(table, onConflict string, values []any) error {
	if len(values) == 0 {
		return nil
	}
	width := strings.Count(table, ",") + 1
	if r.onPostgres() {
		return insertArrays(r, table, onConflict, width, values)
	}
	return insertRows(r, table, onConflict, width, values)
}

// insertRows serves any number of rows with statements of a few fixed lengths.
func insertRows(r runner, table, onConflict string, width int, values []any) error {
	row := "(?" + strings.Repeat(",?", width-1) + ")"
	var query string
	for rows, before := 0, 0; len(values) > 0; values, before = values[rows*width:], rows {
		rows = 64
		for rows > 1 && (len(values) < rows*width || blobBytes(values[:rows*width]) > maxStatement) {
			rows /= 8
		}
		if rows != before {
			query = "INSERT INTO " + table + " VALUES " + row + strings.Repeat(","+row, rows-1) + " " + onConflict
		}
		if err := r.exec(query, values[:rows*width]...); err != nil {
			return err
		}
	}
	return nil
}

// insertArrays sends each column as an array, so that one statement serves any number of rows.
func insertArrays(r runner, table, onConflict string, width int, values []any) error {
	for len(values) > 0 {
		end := width
		for bytes := blobBytes(values[:end]); end < len(values); end += width {
			bytes += blobBytes(values[end : end+width])
			if bytes > maxStatement {
				break
			}
		}
		types, columns := make([]string, width), make([]any, width)
		for i := range columns {
			var err error
			if types[i], columns[i], err = arrayOf(values[i:end], width); err != nil {
				return fmt.Errorf("column %d of %s: %w", i+1, table, err)
			}
		}
		query := "INSERT INTO " + table + " SELECT * FROM unnest(?::" + strings.Join(types, "[], ?::") + "[]) " + onConflict
		if err := r.exec(query, columns...); err != nil {
			return err
		}
		values = values[end:]
	}
	return nil
}

// arrayOf returns the first value and each that is a multiple of width after it, with PostgreSQL's name for their type.
func arrayOf(values []any, width int) (elementType string, array any, err error) {
	switch values[0].(type) {
	case int64:
		array, err = column[int64](values, width)
		return "bigint", array, err
	case bool:
		array, err = column[bool](values, width)
		return "boolean", array, err
	case []byte:
		array, err = column[[]byte](values, width)
		return "bytea", array, err
	}
	array, err = column[string](values, width)
	return "text", array, err
}

func column[T driver.Value](values []any, width int) ([]T, error) {
	array := make([]T, 0, len(values)/width+1)
	for i := 0; i < len(values); i += width {
		value, ok := values[i].(T)
		if !ok {
			return nil, fmt.Errorf("a value is a %T and not a %T", values[i], value)
		}
		array = append(array, value)
	}
	return array, nil
}

func blobBytes(values []any) (n int) {
	for _, value := range values {
		switch blobs := value.(type) {
		case []byte:
			n += len(blobs)
		case [][]byte:
			for _, blob := range blobs {
				n += len(blob)
			}
		}
	}
	return n
}
