package client

import (
	"crypto/hmac"
	"crypto/md5"
	"errors"
	"fmt"

	"github.com/emersion/go-imap/v2/imapclient"
	"github.com/emersion/go-sasl"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

var errEndlessLogin = errors.New("the server keeps asking for more credentials")

// authenticateCommand returns the AUTHENTICATE command that runs a SASL mechanism.
func authenticateCommand(mechanism sasl.Client) command {
	cmd := command{name: "AUTHENTICATE", write: func(client *imapclient.Client) waitFunc {
		err := client.Authenticate(mechanism) // Unlike other commands, this blocks until the result.
		return func() error { return err }
	}}
	if _, ok := mechanism.(*singleResponse); ok {
		// go-imap writes an empty errorReply as "=", which only an initial response may be (RFC 4959).
		cmd.substitute = wire.Substitution{Old: "=\r\n", New: "\r\n", WholeLine: true}
	}
	return cmd
}

// singleResponse is a SASL mechanism in which the client sends one response: PLAIN, XOAUTH2 or
// OAUTHBEARER. A challenge after that describes an error, and the server waits for
// errorReply before it says NO.
type singleResponse struct {
	name                 string
	response, errorReply []byte
	inline               bool // the response goes with the command (RFC 4959)
	sent                 int
}

func (m *singleResponse) Start() (string, []byte, error) {
	if !m.inline {
		return m.name, nil, nil
	}
	m.sent++
	return m.name, m.response, nil
}

func (m *singleResponse) Next([]byte) ([]byte, error) {
	m.sent++
	switch m.sent {
	case 1:
		return m.response, nil
	case 2:
		return m.errorReply, nil
	}
	return nil, errEndlessLogin
}

// cramMD5 is the mechanism of RFC 2195.
type cramMD5 struct {
	username, password string
	answered           bool
}

func (*cramMD5) Start() (string, []byte, error) { return "CRAM-MD5", nil, nil }

func (m *cramMD5) Next(challenge []byte) ([]byte, error) {
	if m.answered {
		return nil, errEndlessLogin
	}
	if len(challenge) == 0 {
		return nil, errors.New("the server's CRAM-MD5 challenge is empty, or not base64")
	}
	m.answered = true
	mac := hmac.New(md5.New, []byte(m.password))
	mac.Write(challenge)
	return fmt.Appendf(nil, "%s %x", m.username, mac.Sum(nil)), nil
}

// saslLogin is the SASL mechanism LOGIN, in which the server asks for the user name
// and then the password. The prompts are ignored, because servers word them differently.
type saslLogin struct{ answers []string }

func (*saslLogin) Start() (string, []byte, error) { return "LOGIN", nil, nil }

func (m *saslLogin) Next([]byte) ([]byte, error) {
	if len(m.answers) == 0 {
		return nil, errEndlessLogin
	}
	answer := m.answers[0]
	m.answers = m.answers[1:]
	return []byte(answer), nil
}
