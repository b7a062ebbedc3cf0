package wire

import (
	"bytes"
	"strings"
	"unicode"
)

// Kind says what a response is.
type Kind uint8

// The kinds of response.
const (
	Other      Kind = iota // nothing that the client uses
	Untagged               // an untagged OK, NO, BAD, BYE or PREAUTH
	Result                 // the tagged result of a command
	IdleResult             // the tagged result of IDLE
	Continue               // a continuation request; a Handler gets the one that accepts IDLE
	Ended                  // the connection has ended
	Capability
	Exists
	Expunge
	Vanished
	Fetch
	List
	Status
	Search
	ESearch
	Namespace
)

// maxText bounds the server's text in errors.
const maxText = 400

// Condition is what a status response says (RFC 9051, section 7.1). Its strings
// are safe to print.
type Condition struct {
	State string // OK, NO, BAD, BYE or PREAUTH
	Code  string // in upper case
	Text  string
}

// Response is one whole response, with its literals.
type Response struct {
	Kind Kind
	Condition
	// Number is the number before EXISTS, EXPUNGE or FETCH.
	Number uint32
	// Data is what follows the response's name or, in a status response, the arguments of its code.
	Data []byte
	// Truncated says that the response was longer than MaxResponse.
	Truncated bool
	// EndedByServer is set in an IdleResult that came before the client sent DONE.
	EndedByServer bool

	tag string
}

// CodeNumber returns the number that follows the response's code, or 0.
func (r *Response) CodeNumber() uint64 {
	s := scanner{rest: r.Data}
	return toNumber(s.atom())
}

// classify parses the start of a frame. The response keeps slices of it.
func classify(frame []byte) (r Response) {
	s := scanner{rest: trimEOL(frame)}
	if s.accept('+') {
		return Response{Kind: Continue, Data: bytes.TrimSpace(s.rest)}
	}
	tag, name := s.atom(), s.atom()
	state := stateOf(name)
	if string(tag) != "*" {
		if len(tag) <= maxTokenSize && (state == "OK" || state == "NO" || state == "BAD") {
			r.Kind, r.tag = Result, string(tag)
			r.readCondition(state, s)
		}
		return r
	}
	if state != "" {
		r.Kind = Untagged
		r.readCondition(state, s)
		return r
	}
	if isNumber(name) {
		r.Number, name = toNumber32(name), s.atom()
	}
	r.Kind, r.Data = kindOf(name), s.rest
	return r
}

func (r *Response) readCondition(state string, s scanner) {
	r.State = state
	if s.accept('[') {
		inside, text, _ := bytes.Cut(s.rest, []byte("]"))
		code, data, _ := bytes.Cut(inside, []byte(" "))
		// Exchange sends [Error="..."], which is kept as text because it is not a valid code.
		if len(code) <= maxTokenSize && !bytes.ContainsFunc(code, notInCode) {
			r.Code, r.Data, s.rest = strings.ToUpper(string(code)), data, text
		}
	}
	r.Text = Clean(s.rest)
}

func notInCode(r rune) bool {
	return r > 'z' || r != '-' && !unicode.IsLetter(r) && !unicode.IsDigit(r)
}

func stateOf(name []byte) string {
	for _, state := range [...]string{"OK", "NO", "BAD", "BYE", "PREAUTH"} {
		if is(name, state) {
			return state
		}
	}
	return ""
}

func kindOf(name []byte) Kind {
	var buf [16]byte
	switch string(lower(buf[:0], name[:min(len(name), len(buf))])) {
	case "fetch":
		return Fetch
	case "exists":
		return Exists
	case "expunge":
		return Expunge
	case "vanished":
		return Vanished
	case "list":
		return List
	case "status":
		return Status
	case "search":
		return Search
	case "esearch":
		return ESearch
	case "capability":
		return Capability
	case "namespace":
		return Namespace
	}
	return Other
}

// Clean makes a server's text safe to print: short, valid UTF-8 and without
// control characters. It cuts only between words, because half of a password that the
// server has repeated could no longer be found and masked.
func Clean(text []byte) string {
	if len(text) > maxText {
		text = text[:max(0, bytes.LastIndexByte(text[:maxText], ' '))]
	}
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, string(text)))
}
