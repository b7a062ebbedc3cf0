package wire

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
	"time"
)

// command is one that has been sent and has no result yet.
type command struct{ tag, verb string }

func (c command) logsIn() bool { return c.verb == "LOGIN" || c.verb == "AUTHENTICATE" }

// Substitution replaces a placeholder that go-imap writes with text that it cannot write itself.
type Substitution struct {
	// Old is the placeholder. If it is empty, nothing is replaced.
	Old, New string
	// WholeLine makes Old match only a whole line, including its CRLF.
	WholeLine bool
}

func (s Substitution) matches(line []byte) bool {
	if s.WholeLine {
		return string(line) == s.Old
	}
	return s.Old != "" && bytes.Contains(line, []byte(s.Old))
}

// Substitute calls write, and applies s once: to the first match in what go-imap writes during the call.
func (c *Conn) Substitute(s Substitution, write func()) {
	c.setSubstitution(s)
	defer c.setSubstitution(Substitution{})
	write()
}

func (c *Conn) setSubstitution(s Substitution) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.substitution = s
}

// Pipeline sends in one write the commands that begin starts. It must await none
// of them. A failure ends the connection, and so the commands.
func (c *Conn) Pipeline(begin func()) {
	c.writing.Lock()
	c.unsent = []byte{}
	c.writing.Unlock()
	begin()
	c.writing.Lock()
	defer c.writing.Unlock()
	lines := c.unsent
	c.unsent = nil
	if len(lines) > 0 {
		_ = c.send(lines)
	}
}

// Write sends whole lines, and notes which replies they make due.
func (c *Conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.line = append(c.line, p...)
	if !bytes.HasSuffix(c.line, []byte("\r\n")) {
		return len(p), nil
	}
	line := c.line
	c.line = nil
	if s := c.substitution; s.matches(line) {
		line = bytes.Replace(line, []byte(s.Old), []byte(s.New), 1)
		c.substitution = Substitution{}
	}
	if err := c.note(line); err != nil {
		return 0, c.Fail(err)
	}
	if c.unsent != nil {
		c.unsent = append(c.unsent, line...)
	} else if err := c.send(line); err != nil {
		return 0, err
	}
	return len(p), nil
}

// note records the command that line begins or, in a login, continues.
func (c *Conn) note(line []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.pending) == 0 || !c.pending[0].logsIn() {
		tag, rest, _ := bytes.Cut(line, []byte(" "))
		if len(tag) < 2 || !isNumber(tag[1:]) || len(rest) == 0 {
			// go-imap would wait for ever for the next continuation.
			return errors.New("the server ended the login half way")
		}
		verb := rest[:bytes.IndexAny(rest, " \r\n")]
		c.pending = append(c.pending, command{string(tag), string(verb)})
	}
	_, _, literal := literalAtEnd(line)
	verb := c.pending[len(c.pending)-1].verb
	c.invited = verb == "IDLE" || verb == "AUTHENTICATE" || verb == "LOGIN" && literal
	c.expect()
	return c.err
}

// expect starts the wait for a reply. The caller holds mu.
func (c *Conn) expect() {
	c.idling, c.due = false, time.Now().Add(c.timeout)
	_ = c.socket.SetDeadline(c.due) // a closed socket fails the write too
}

func (c *Conn) send(line []byte) error {
	if _, err := c.Conn.Write(line); err != nil {
		return c.Fail(c.explain(err))
	}
	// TLS may write while reading, long after this command.
	_ = c.socket.SetWriteDeadline(time.Time{})
	return nil
}

// Quote spells a folder name byte for byte. A name that needs a literal gets
// one if the server takes it without a continuation (RFC 7888); otherwise 8-bit
// bytes go in quotes, and a name with a line break cannot be said.
func Quote(name string, literals bool) (string, bool) {
	breaks := strings.ContainsAny(name, "\r\n\x00")
	if literals && len(name) <= 4096 && (breaks || strings.ContainsFunc(name, func(r rune) bool { return r > '~' })) {
		return "{" + strconv.Itoa(len(name)) + "+}\r\n" + name, true
	}
	return `"` + strings.ReplaceAll(strings.ReplaceAll(name, `\`, `\\`), `"`, `\"`) + `"`, !breaks
}
