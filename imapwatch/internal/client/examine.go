package client

import (
	"errors"
	"strings"

	"github.com/emersion/go-imap/v2"

	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// Status is a folder's state.
type Status = wire.Counts

// standIn is the folder name that go-imap is given, since it would encode a
// real one in its own way and not as it was listed.
const standIn = "?"

// sayName makes the next command carry name in the place of standIn.
func (c *Conn) sayName(command, name string) error {
	quoted, ok := wire.Quote(name, c.caps.literals)
	if !ok {
		return errLineBreak(command)
	}
	c.wire.Rewrite(`"`+standIn+`"`, quoted)
	return nil
}

func errLineBreak(command string) error {
	return &Refusal{Command: command, Text: "the folder's name holds a line break; rename it"}
}

// Examine opens the folder of that listed name, read-only, even if it is open.
// The status has no Unseen, and 0 for each number that the server left out.
func (c *Conn) Examine(name string) (Status, error) { return c.openFolder("EXAMINE", name) }

func (c *Conn) openFolder(command, name string) (Status, error) {
	status, err := c.askToOpen(command, name)
	if no, ok := errors.AsType[*Refusal](err); ok && !c.identified && profile.DemandsID(no.Text) {
		if err = c.identify(); err == nil {
			status, err = c.askToOpen(command, name)
		}
	}
	if err == nil && c.miscounts {
		_, err = c.Last()
		status.Messages = c.exists.Load()
	}
	if err != nil {
		return Status{}, err
	}
	return status, nil
}

func (c *Conn) askToOpen(command, name string) (status Status, err error) {
	if err := c.sayName(command, name); err != nil {
		return status, err
	}
	counted, readOnly := false, false
	c.permanentFlags = nil
	collect := func(r *wire.Response) bool {
		switch {
		case r.Kind == wire.Exists:
			first := !counted
			status.Messages, counted = r.Number, true
			return first
		case r.Code == "CLOSED" && counted: // that count was news of the former folder
			status, counted = Status{}, false
			c.raise(Elsewhere)
		case r.Code == "READ-ONLY":
			readOnly = true
		case r.Code == "PERMANENTFLAGS":
			c.permanentFlags = parsePermanentFlags(r.Data)
		case r.Code == "UIDVALIDITY" || r.Code == "UIDNEXT" || r.Code == "HIGHESTMODSEQ":
			status.Set(r.Code, r.CodeNumber())
		}
		return false
	}
	err = c.run(command, collect, func() error {
		_, err := c.imap.Select(standIn, &imap.SelectOptions{ReadOnly: command != "SELECT", CondStore: c.caps.CondStore}).Wait()
		return err
	})
	if err == nil && !counted {
		// Taking the folder for empty would make all its mail look deleted.
		err = &Refusal{Command: command, Text: "it gave no count of messages"}
	} else if err == nil && readOnly && command == "SELECT" {
		err = &Refusal{Command: command, Text: "this login may only read the folder; give it the right to change it"}
	}
	return status, err
}

// parsePermanentFlags returns nil for a list that is not whole. A Gmail flag can hold
// a "]", which ends the response code early.
func parsePermanentFlags(data []byte) []string {
	list, whole := strings.CutSuffix(strings.TrimSpace(string(data)), ")")
	if !whole {
		return nil
	}
	return append([]string{}, strings.Fields(strings.TrimPrefix(list, "("))...)
}

// EncodeName returns the usual spelling, for Examine, of a folder that is not listed.
func EncodeName(name string) string { return wire.EncodeName(name) }
