package client

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

const (
	crowdedWait   = 30 * time.Second // after too many connections
	throttledWait = time.Minute      // after throttling that names no wait
	longestWait   = time.Hour
)

var (
	// ErrGone says that the server has no such message.
	ErrGone = errors.New("the message is no longer in the folder")
	// ErrCredentials is wrapped when a login is refused for its password or token.
	ErrCredentials = errors.New("the server refused the user name, password or token")
)

// Advice is what the caller knows of the cure for a failed login. Either may be empty.
type Advice struct {
	// Refused is for credentials that the server refuses.
	Refused string
	// NoMailbox is for a server that takes them, and then has no mailbox to open.
	NoMailbox string
}

// Refusal is a NO or a BAD. The connection still works.
type Refusal struct {
	Command, Code, Text string
	// Bad is set for a BAD: the server does not understand the command as it was given.
	Bad bool
}

func (r *Refusal) Error() string {
	return "the server refused " + r.Command + ": " + withCode(r.Code, r.Text)
}

// Passing reports whether err is a Refusal for the moment, which tells nothing of what is there (RFC 5530).
func Passing(err error) bool {
	r, ok := errors.AsType[*Refusal](err)
	return ok && slices.Contains([]string{"UNAVAILABLE", "INUSE", "LIMIT"}, r.Code)
}

// dismissed is the error of a connection that ended on the server's word.
type dismissed struct {
	text        string
	wait        time.Duration
	credentials bool
}

func (d *dismissed) Error() string { return d.text }

func (d *dismissed) Is(target error) bool { return d.credentials && target == ErrCredentials }

// Wait returns how long a server that is throttling, or has too many
// connections, should be left alone, and 0 for any other error.
func Wait(err error) time.Duration {
	if d, ok := errors.AsType[*dismissed](err); ok {
		return d.wait
	}
	return 0
}

// endsConnection reports whether said is about the session and not one command.
func endsConnection(said wire.Condition) bool {
	if said.State == "NO" || said.State == "BAD" {
		return throttles(said) || profile.EndsSession(said.Text)
	}
	return said.State == "BYE"
}

func throttles(said wire.Condition) bool {
	return said.Code == "THROTTLED" || profile.Throttles(said.Text)
}

func crowded(said wire.Condition) bool {
	return said.Code == "LIMIT" || mentions(said, "too many", "maximum number of", "connection limit", "rate limit", "throttl")
}

// dismissal describes the end of the connection. The caller holds mu.
func (c *Conn) dismissal(said wire.Condition) *dismissed {
	d := &dismissed{text: "the server ended the connection: " + c.quote(said), wait: waitAfter(said)}
	d.credentials = c.secrets != nil && said.Code == "AUTHENTICATIONFAILED" && d.wait == 0
	return c.advise(d, said)
}

// loginRefusal tells a wrong password from a server that cannot take us now.
func (c *Conn) loginRefusal(said wire.Condition) error {
	d := &dismissed{text: "the server refused the login: " + c.quote(said), wait: waitAfter(said)}
	switch {
	case d.wait > 0 || endsConnection(said):
	case said.Code == "AUTHENTICATIONFAILED":
		d.credentials = true
	case said.Code == "PRIVACYREQUIRED":
		d.text += "; set tls: implicit or tls: starttls"
	default:
		d.credentials = said.State == "NO" &&
			!slices.Contains([]string{"UNAVAILABLE", "INUSE", "SERVERBUG", "OVERQUOTA"}, said.Code) &&
			!mentions(said, "temporar", "try again", "try later", "unavailable", "internal error", "server busy")
	}
	return c.advise(d, said)
}

func (c *Conn) advise(d *dismissed, said wire.Condition) *dismissed {
	switch {
	case d.credentials:
		d.text = strings.TrimSuffix(d.text, ".") + "; " + cmp.Or(c.advice.Refused, "check the user name and the password or token")
	case c.advice.NoMailbox != "" && profile.LacksMailbox(said.Text):
		d.text = strings.TrimSuffix(d.text, ".") + "; " + c.advice.NoMailbox
	}
	return d
}

func waitAfter(said wire.Condition) time.Duration {
	if ms, err := strconv.ParseUint(profile.WaitMillis(said.Text), 10, 64); err == nil && ms > 0 {
		return time.Duration(min(ms, uint64(longestWait.Milliseconds()))) * time.Millisecond
	}
	switch {
	case throttles(said):
		return throttledWait
	case crowded(said):
		return crowdedWait
	}
	return 0
}

// quote returns the server's words, which may repeat what it was sent.
func (c *Conn) quote(said wire.Condition) string {
	for _, secret := range c.secrets {
		if secret = wire.Clean([]byte(secret)); secret != "" {
			said.Text = strings.ReplaceAll(said.Text, secret, "***")
		}
	}
	return withCode(said.Code, said.Text)
}

func withCode(code, text string) string {
	if code == "" {
		return text
	}
	return "[" + code + "] " + text
}

func mentions(said wire.Condition, phrases ...string) bool {
	text := strings.ToLower(said.Text)
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(text, phrase) })
}

func isRefusal(err error) bool {
	_, ok := errors.AsType[*Refusal](err)
	return ok
}
