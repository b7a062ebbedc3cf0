package client

import (
	"errors"
	"slices"
	"strings"

	"github.com/emersion/go-imap/v2"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// This file has every command that can change a mailbox. None is sent unless
// Options.AllowChanges is set. There is no CLOSE and no plain EXPUNGE, which would
// remove whatever else is marked as deleted.

var errReadOnly = errors.New("the account does not set allow_changes")

// CanMove reports whether a message can be moved without expunging any other.
func (a Abilities) CanMove() bool { return a.Move || a.UIDPlus }

// Select is Examine for a folder that is to be changed.
func (c *Conn) Select(name string) (Status, error) {
	if !c.allowChanges {
		return Status{}, errReadOnly
	}
	return c.openFolder("SELECT", name)
}

// KeepsFlag reports whether the selected folder may store a flag. A server that does not say
// which it can is taken to store all (RFC 9051, section 6.3.2). So is one that allows new
// keywords, since go-imap's own then lists only the flags that are in use.
func (c *Conn) KeepsFlag(flag string) bool {
	return c.permanentFlags == nil || slices.ContainsFunc(c.permanentFlags, func(kept string) bool {
		return strings.EqualFold(kept, flag) || kept == `\*`
	})
}

// RemoveInboxLabel archives messages of the selected folder on a server with labels.
func (c *Conn) RemoveInboxLabel(uids []uint32) error {
	return c.change("STORE", "UID STORE "+uidSet(uids)+` -X-GM-LABELS (\Inbox)`)
}

// AddFlags sets flags, which must be atoms, on messages of the selected folder.
func (c *Conn) AddFlags(uids []uint32, flags []string) error {
	if slices.ContainsFunc(flags, func(flag string) bool { return !isFlag(flag) }) {
		return &Refusal{Command: "STORE", Text: "a flag holds a character that IMAP does not allow"}
	}
	return c.change("STORE", "UID STORE "+uidSet(uids)+" +FLAGS.SILENT ("+strings.Join(flags, " ")+")")
}

// isFlag reports whether text can be sent as a flag (RFC 9051, section 9).
func isFlag(text string) bool {
	text = strings.TrimPrefix(text, `\`)
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`(){%*"\]`, r) })
}

// Copy copies messages of the selected folder to the folder of that listed name.
func (c *Conn) Copy(uids []uint32, target string) error {
	return c.changeFolder("COPY", "UID COPY "+uidSet(uids), target)
}

// Move is Copy and Expunge, in one command if the server can.
func (c *Conn) Move(uids []uint32, target string) error {
	if c.caps.Move {
		return c.changeFolder("MOVE", "UID MOVE "+uidSet(uids), target)
	}
	if !c.caps.UIDPlus {
		return errNoUIDPlus
	}
	if err := c.Copy(uids, target); err != nil {
		return err
	}
	return c.Expunge(uids)
}

var errNoUIDPlus = &Refusal{Command: "EXPUNGE", Text: "without UIDPLUS it cannot remove one message alone"}

// Expunge removes just these messages from the selected folder.
func (c *Conn) Expunge(uids []uint32) error {
	if !c.caps.UIDPlus {
		return errNoUIDPlus
	}
	if err := c.AddFlags(uids, []string{`\Deleted`}); err != nil {
		return err
	}
	return c.change("EXPUNGE", "UID EXPUNGE "+uidSet(uids))
}

// Create makes a personal folder, and subscribes to it so that mail programs show it.
func (c *Conn) Create(name string) error {
	if !strings.HasPrefix(name, c.personalPrefix) {
		name = c.personalPrefix + name
	}
	if err := c.changeFolder("CREATE", "CREATE", EncodeName(name)); err != nil {
		return err
	}
	if err := c.changeFolder("SUBSCRIBE", "SUBSCRIBE", EncodeName(name)); !isRefusal(err) {
		return err
	}
	return nil
}

func (c *Conn) changeFolder(command, start, name string) error {
	quoted, ok := wire.Quote(name, c.caps.literals)
	if !ok {
		return errLineBreak(command)
	}
	return c.change(command, start+" "+quoted)
}

// change sends a line as it is. go-imap, which is told of no extensions, would
// fall back to a plain EXPUNGE.
func (c *Conn) change(command, line string) error {
	if !c.allowChanges {
		return errReadOnly
	}
	return c.run(command, nil, func() error {
		c.wire.Rewrite("NOOP", line)
		return c.imap.Noop().Wait()
	})
}

func uidSet(uids []uint32) string {
	var set imap.UIDSet
	for _, uid := range uids {
		set.AddNum(imap.UID(uid))
	}
	return set.String()
}
