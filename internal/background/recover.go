package background

import (
	"fmt"
	"log/slog"
	"runtime/debug"
)

// Recover calls work, and returns a panic in it as an error. That error shows its stack
// in the log, and nowhere else.
func Recover(work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &panicError{fmt.Sprint(value), debug.Stack()}
		}
	}()
	return work()
}

type panicError struct {
	value string
	stack []byte
}

func (e *panicError) Error() string {
	return "imaphook has a bug, so please report this with its log: " + e.value
}

func (e *panicError) LogValue() slog.Value {
	return slog.StringValue(e.Error() + "\n" + string(e.stack))
}
