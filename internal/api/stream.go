package api

import (
	"bytes"
	"encoding/json"
	"iter"
	"net/http"
)

// heldBack is how much of a list is kept from the client, so that an error within
// it can still be answered as one.
const heldBack = 1 << 20

// sendList answers with a JSON array, between two pieces of JSON, and holds one
// item at a time. An error after the start has been sent breaks the connection.
func sendList[T any](c *call, before string, items iter.Seq2[T, error], describe func(T) (object, error), after string) error {
	out, started, separator := bytes.NewBufferString(before+"["), false, ""
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	flush := func() error {
		c.w.Header().Set("Content-Type", "application/json")
		started = true
		_, err := out.WriteTo(c.w)
		return err
	}
	for item, err := range items {
		var view object
		if err == nil {
			view, err = describe(item)
		}
		if err == nil {
			out.WriteString(separator)
			separator, err = ",", encoder.Encode(view)
		}
		if err == nil {
			out.Truncate(out.Len() - len("\n"))
			if out.Len() > heldBack {
				err = flush()
			}
		}
		if err != nil && started {
			panic(http.ErrAbortHandler)
		} else if err != nil {
			return err
		}
	}
	out.WriteString("]" + after + "\n")
	_ = flush() // A client that has left needs no answer.
	return nil
}
