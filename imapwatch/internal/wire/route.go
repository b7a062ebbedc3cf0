package wire

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emersion/go-imap/v2"
)

// shown is all that go-imap learns of the server's capabilities. Without the
// code it would ask for them unbidden, and IMAP4rev2 would change its encoding.
const shown = "[CAPABILITY IMAP4rev1 SASL-IR]"

// codeMark goes before a response code, so that go-imap interprets none.
const codeMark = "X"

// route gives r to the handler, and writes what go-imap must hear of it.
func (c *Conn) route(r *Response) {
	switch r.Kind {
	case Continue:
		c.proceed(r)
	case Result:
		c.complete(r)
	default:
		if c.handle(r) {
			c.progress = true
		}
	}
}

func (c *Conn) proceed(r *Response) {
	c.mu.Lock()
	invited := c.invited && len(c.pending) > 0
	idle := invited && c.pending[len(c.pending)-1].verb == "IDLE"
	c.invited, c.idling = false, c.idling || idle
	c.mu.Unlock()
	switch {
	case idle:
		c.parked.Store(true)
		c.handle(r)
	case invited:
		c.passed, c.progress = fmt.Appendf(nil, "+ %s\r\n", challenge(r.Data)), true
	}
}

// challenge returns text if it is a SASL challenge, and else "=", the empty one.
func challenge(text []byte) string {
	const longest = 2048
	if len(text) > 0 && len(text) <= longest {
		if data, err := base64.StdEncoding.AppendDecode(nil, text); err == nil {
			return base64.StdEncoding.EncodeToString(data)
		}
	}
	return "="
}

func (c *Conn) complete(r *Response) {
	c.mu.Lock()
	i := slices.IndexFunc(c.pending, func(cmd command) bool { return cmd.tag == r.tag })
	if i < 0 {
		c.mu.Unlock()
		return
	}
	cmd := c.pending[i]
	c.pending = slices.Delete(c.pending, i, i+1)
	if cmd.verb == "IDLE" {
		r.Kind, r.EndedByServer = IdleResult, c.idling
		c.parked.Store(false)
	}
	c.invited, c.idling = false, false
	c.mu.Unlock()

	c.handle(r)
	c.progress = true
	switch {
	case r.State != "OK":
		c.passed = fmt.Appendf(nil, "%s %s [%s%s] :%s\r\n", r.tag, r.State, codeMark, r.Code, r.Text)
	case cmd.logsIn():
		c.passed = []byte(r.tag + " OK " + shown + "\r\n")
	default:
		c.passed = []byte(r.tag + " OK\r\n")
	}
}

// Refused returns the NO or BAD behind an error from go-imap, if there is one.
func Refused(err error) (Condition, bool) {
	refusal, ok := errors.AsType[*imap.Error](err)
	if !ok {
		return Condition{}, false
	}
	return Condition{
		State: string(refusal.Type),
		Code:  strings.TrimPrefix(string(refusal.Code), codeMark),
		Text:  strings.TrimPrefix(refusal.Text, ":"),
	}, true
}
