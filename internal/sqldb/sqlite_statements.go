package sqldb

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"strconv"
	"strings"
	"sync"
)

// sqliteDialect translates queries from the shared dialect.
var sqliteDialect = strings.NewReplacer(
	"EACH(?...)", "json_each(?)",
	"(?...)", "(SELECT value FROM json_each(?))",
	"FOR UPDATE SKIP LOCKED", "",
	"FOR UPDATE", "",
	"NOW_MICROS", "CAST(unixepoch('subsec') * 1000000 AS INTEGER)",
	// OR FAIL spares SQLite a statement journal. None is needed, because any failure rolls
	// back the whole transaction.
	"INSERT INTO", "INSERT OR FAIL INTO",
	"UPDATE deliveries", "UPDATE OR FAIL deliveries",
)

// statements is an executor that prepares each query once.
type statements struct {
	prepare func(context.Context, string) (*sql.Stmt, error)
	known   sync.Map // query to *sql.Stmt
	hooks   *Hooks
}

func (s *statements) errorHooks() *Hooks { return s.hooks }

// lookup returns the prepared statement of a query, and replaces each List among args
// by its JSON text.
func (s *statements) lookup(ctx context.Context, query string, args []any) (*sql.Stmt, error) {
	for i, arg := range args {
		if numbers, ok := arg.(List); ok {
			args[i] = jsonArray(numbers)
		}
	}
	if stmt, ok := s.known.Load(query); ok {
		return stmt.(*sql.Stmt), nil
	}
	stmt, err := s.prepare(ctx, sqliteDialect.Replace(query))
	if err != nil {
		return nil, err
	}
	if first, raced := s.known.LoadOrStore(query, stmt); raced {
		return first.(*sql.Stmt), stmt.Close() //nolint:sqlclosecheck // Only the spare one is closed here.
	}
	return stmt, nil
}

func (s *statements) exec(ctx context.Context, query string, args []any) (sql.Result, error) {
	stmt, err := s.lookup(ctx, query, args) //nolint:sqlclosecheck // Kept until close.
	if err != nil {
		return nil, err
	}
	return stmt.ExecContext(ctx, args...)
}

func (s *statements) query(ctx context.Context, query string, args []any) (rows, error) {
	stmt, err := s.lookup(ctx, query, args) //nolint:sqlclosecheck // Kept until close.
	if err != nil {
		return nil, err
	}
	return stmt.QueryContext(ctx, args...) //nolint:rowserrcheck // Result.Each checks and closes.
}

func (s *statements) close() (err error) {
	for _, stmt := range s.known.Range {
		err = errors.Join(err, stmt.(*sql.Stmt).Close())
	}
	return err
}

func jsonArray(numbers List) string {
	text := append(make([]byte, 0, 2+12*len(numbers)), '[')
	for i, n := range numbers {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendInt(text, n, 10)
	}
	return string(append(text, ']'))
}

// writerStatements is the executor of the one connection that writes. Its exec goes
// straight to the driver, since database/sql would copy every value of every row twice.
type writerStatements struct {
	*statements
	conn     *sql.Conn
	path     string
	prepared map[string]driverStatement
	values   []driver.NamedValue
}

type driverStatement interface {
	driver.Stmt
	driver.StmtExecContext
}

func (w *writerStatements) exec(ctx context.Context, query string, args []any) (result sql.Result, err error) {
	w.values = w.values[:0]
	defer func() { clear(w.values) }()
	for i, arg := range args {
		switch given := arg.(type) {
		case int64, string, []byte, bool:
		case List:
			arg = jsonArray(given)
		default:
			if arg, err = driver.DefaultParameterConverter.ConvertValue(arg); err != nil {
				return nil, err
			}
		}
		w.values = append(w.values, driver.NamedValue{Ordinal: i + 1, Value: arg})
	}
	err = w.conn.Raw(func(conn any) (err error) {
		if w.prepared[query] == nil {
			stmt, err := conn.(driver.Conn).Prepare(sqliteDialect.Replace(query))
			if err != nil {
				return err
			}
			w.prepared[query] = stmt.(driverStatement)
		}
		result, err = w.prepared[query].ExecContext(ctx, w.values)
		return err
	})
	return result, err
}

func (w *writerStatements) close() error {
	return errors.Join(w.statements.close(), w.conn.Raw(func(any) (err error) {
		for _, stmt := range w.prepared {
			err = errors.Join(err, stmt.Close())
		}
		return err
	}), w.conn.Close())
}
