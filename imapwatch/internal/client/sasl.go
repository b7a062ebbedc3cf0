package client

import (
	"crypto/hmac"
	"crypto/md5"
	"errors"
	"fmt"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

var errEndlessLogin = errors.New("the server keeps asking for more credentials")

// oneResponse is a SASL mechanism in which the client speaks first, and once. A
// challenge after that is an error report, which the server wants answered
// before it says NO.
type oneResponse struct {
	wire             *wire.Conn
	name             string
	response, giveUp []byte
	inline           bool // the response goes with the command (RFC 4959)
	sent             int
}

func (m *oneResponse) Start() (string, []byte, error) {
	if !m.inline {
		return m.name, nil, nil
	}
	m.sent++
	return m.name, m.response, nil
}

func (m *oneResponse) Next([]byte) ([]byte, error) {
	m.sent++
	switch m.sent {
	case 1:
		return m.response, nil
	case 2:
		if m.giveUp == nil {
			m.wire.Rewrite("=", "") // go-imap spells an empty line as only a first response may be
		}
		return m.giveUp, nil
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

// prompted is the mechanism LOGIN, in which the server asks for the user name
// and then the password. Servers word those prompts differently.
type prompted struct{ answers []string }

func (*prompted) Start() (string, []byte, error) { return "LOGIN", nil, nil }

func (m *prompted) Next([]byte) ([]byte, error) {
	if len(m.answers) == 0 {
		return nil, errEndlessLogin
	}
	answer := m.answers[0]
	m.answers = m.answers[1:]
	return []byte(answer), nil
}
