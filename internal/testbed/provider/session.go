package provider

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"net"
	"regexp"
	"strings"
)

const done = "OK Done"

// session is one connection. All of it is guarded by the server's lock.
type session struct {
	server *Server
	conn   net.Conn
	wake   chan struct{}
	out    bytes.Buffer

	tag                                              string
	continuation                                     func(line string) string // takes the next line in place of a command
	loggedIn, identified, condStore, idling, closing bool

	open     *folder
	writable bool
	view     []entry // the open folder as the client knows it
	reported uint64  // changes up to this mod-sequence have been told

	told map[*folder]told // nil without NOTIFY
	deaf bool
}

func (c *session) serve() {
	s := c.server
	lines := make(chan string, 256) // A pipe has no buffer of its own for commands sent ahead.
	go func() {
		defer close(lines)
		for in := bufio.NewScanner(c.conn); in.Scan(); {
			lines <- in.Text()
		}
	}()
	alive := c.step(func() { c.say("* OK [CAPABILITY %s] %s", c.capabilities(), cmp.Or(s.personality.Greeting, "Ready")) })
	for alive {
		select {
		case line, ok := <-lines:
			alive = ok && c.step(func() { c.receive(line) })
		case <-c.wake:
			alive = c.step(func() {
				if c.idling {
					c.report()
				}
				if c.idling && !c.deaf {
					c.reportOthers()
				}
			})
		}
	}
	c.conn.Close()
	for range lines { // Lets the reader end.
	}
	s.change(func() { delete(s.sessions, c) })
}

// step runs f under the lock, sends what it said, and reports whether the session goes on.
func (c *session) step(f func()) bool {
	c.server.mu.Lock()
	if !c.closing {
		f()
	}
	said, closing := c.out.Bytes(), c.closing
	c.out = bytes.Buffer{}
	c.server.mu.Unlock()
	if len(said) == 0 {
		return !closing
	}
	_, err := c.conn.Write(said)
	return err == nil && !closing
}

func (c *session) say(format string, args ...any) { fmt.Fprintf(&c.out, format+"\r\n", args...) }

func (c *session) hangUp(reason string) {
	c.say("* BYE %s", reason)
	c.closing, c.idling = true, false
}

func (c *session) receive(line string) {
	handle := c.continuation
	c.continuation = nil
	if handle == nil {
		c.tag, line, _ = strings.Cut(line, " ")
		handle = c.command
	}
	if status := handle(line); status != "" {
		c.say("%s %s", c.tag, status)
	}
}

// command returns the tagged status, or nothing if the command is not over.
func (c *session) command(line string) string {
	s := c.server
	verb, rest, _ := strings.Cut(line, " ")
	verb = strings.ToUpper(verb)
	if verb == "LOGIN" || verb == "AUTHENTICATE" {
		line = verb
	}
	s.commands = append(s.commands, line)
	name := verb
	if verb == "UID" {
		second, _, _ := strings.Cut(rest, " ")
		name += " " + second
	}
	if answer := s.refusedCommands[name]; answer == Hangup {
		c.hangUp("Internal error")
		return ""
	} else if answer != "" {
		return answer
	}
	switch verb {
	case "CAPABILITY":
		c.say("* CAPABILITY %s", c.capabilities())
		return done
	case "ID":
		c.identified = true
		c.say(`* ID ("name" "provider")`)
		return done
	case "LOGOUT":
		c.hangUp("Logging out")
		return done
	case "LOGIN":
		return c.login(words(rest))
	case "AUTHENTICATE":
		return c.authenticate(rest)
	}
	if !c.loggedIn {
		return "BAD Log in first"
	}
	if len(s.refusals) > 0 {
		answer := s.refusals[0]
		s.refusals = s.refusals[1:]
		return string(answer)
	}
	return c.mailCommand(verb, rest)
}

func (c *session) mailCommand(verb, rest string) string {
	p := c.server.personality
	switch {
	case verb == "LIST":
		return c.list(rest)
	case verb == "STATUS":
		return c.status(rest)
	case verb == "EXAMINE":
		return c.examine(rest)
	case verb == "SELECT":
		return c.selectFolder(rest)
	case verb == "CREATE":
		return c.createFolder(unquote(rest))
	case verb == "ENABLE" && p.has("ENABLE"):
		if p.has("CONDSTORE") && strings.Contains(strings.ToUpper(rest), "CONDSTORE") {
			c.condStore = true
			c.say("* ENABLED CONDSTORE")
		}
		return done
	case verb == "NOOP":
		if !p.SilentNoop {
			c.report()
			c.reportOthers()
		}
		return done
	case verb == "NOTIFY" && p.has("NOTIFY"):
		return c.notify()
	case verb == "IDLE" && p.has("IDLE"):
		return c.idle()
	case c.open == nil:
		return "BAD Unknown command, or no folder is open"
	case verb == "CLOSE", verb == "UNSELECT" && p.has("UNSELECT"):
		c.open = nil
		return done
	}
	byUID := verb == "UID"
	if byUID {
		verb, rest, _ = strings.Cut(rest, " ")
		if p.EagerNotices {
			defer c.report()
		}
	}
	switch strings.ToUpper(verb) {
	case "FETCH":
		return c.fetch(byUID, strings.ToUpper(rest))
	case "SEARCH":
		return c.search(byUID, strings.ToUpper(rest))
	case "STORE", "COPY", "MOVE", "EXPUNGE":
		return c.changeMessages(verb, byUID, words(rest))
	}
	return "BAD Unknown command"
}

func (c *session) capabilities() string {
	p := c.server.personality
	list := strings.Join(p.Capabilities, " ")
	if p.MessageLimit > 0 {
		list += fmt.Sprintf(" MESSAGELIMIT=%d", p.MessageLimit)
	}
	return list
}

func (c *session) login(args []string) string {
	s := c.server
	if s.personality.has("LOGINDISABLED") {
		return "NO LOGIN failed."
	}
	return c.admit(len(args) == 2 && unquote(args[0]) == s.User && unquote(args[1]) == s.Password)
}

var xoauth2 = regexp.MustCompile("^user=(.*)\x01auth=Bearer (.*)\x01\x01$")

func (c *session) authenticate(rest string) string {
	mechanism, initial, _ := strings.Cut(rest, " ")
	if !strings.EqualFold(mechanism, "XOAUTH2") || !c.server.personality.has("AUTH=XOAUTH2") {
		return "NO Unsupported mechanism"
	}
	check := func(line string) string {
		decoded, err := base64.StdEncoding.DecodeString(line)
		match := xoauth2.FindStringSubmatch(string(decoded))
		if err == nil && match != nil && c.server.validToken(match[1], match[2]) {
			return c.admit(true)
		}
		return c.ask(base64.StdEncoding.EncodeToString([]byte(`{"status":"401","schemes":"Bearer"}`)), func(string) string { return c.admit(false) })
	}
	if initial == "" {
		return c.ask("", check)
	}
	return check(initial)
}

func (c *session) admit(valid bool) string {
	c.loggedIn = valid
	if !valid {
		return "NO [AUTHENTICATIONFAILED] Invalid credentials"
	}
	return done
}

func (c *session) ask(prompt string, then func(line string) string) string {
	c.say("+ %s", prompt)
	c.continuation = then
	return ""
}

func (c *session) idle() string {
	defer func() {
		c.report()
		if !c.deaf {
			c.reportOthers()
		}
	}()
	c.idling = true
	return c.ask("idling", func(line string) string {
		c.idling = false
		if !strings.EqualFold(line, "DONE") {
			return "BAD Expected DONE"
		}
		return done
	})
}

// words returns the quoted strings, and the atoms with any section in brackets.
func words(text string) (all []string) {
	start, quoted, bracketed := -1, false, false
	for i := 0; i <= len(text); i++ {
		switch {
		case i == len(text) || !quoted && !bracketed && strings.IndexByte(" ()", text[i]) >= 0:
			if start >= 0 {
				all, start = append(all, text[start:i]), -1
			}
			continue
		case start < 0:
			start = i
		}
		switch c := text[i]; {
		case quoted && c == '\\' && i+1 < len(text):
			i++
		case c == '"':
			quoted = !quoted
		case !quoted && (c == '[' || c == ']'):
			bracketed = c == '['
		}
	}
	return all
}

var unescape = strings.NewReplacer(`\\`, `\`, `\"`, `"`)

func unquote(word string) string {
	if len(word) < 2 || word[0] != '"' {
		return word
	}
	return unescape.Replace(word[1 : len(word)-1])
}
