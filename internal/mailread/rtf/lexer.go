package rtf

import (
	"encoding/hex"
	"io"
	"math"
)

// maxWord is the longest control word that RTF allows.
const maxWord = 32

type tokenKind uint8

const (
	endOfInput tokenKind = iota
	groupStart
	groupEnd
	// character is one byte of text, whether it was escaped or not.
	character
	// control is a control word, or a control symbol such as \~.
	control
)

type token struct {
	kind tokenKind
	char byte
	// word is valid until the next token is read.
	word      []byte
	number    int
	hasNumber bool
}

// isOn reports whether a control word such as \v turns its property on.
func (t token) isOn() bool { return !t.hasNumber || t.number != 0 }

// lexer splits RTF into tokens.
type lexer struct {
	in io.ByteReader
	// current is the next byte to use, unless ended is set.
	current byte
	ended   bool
	word    [maxWord]byte
}

// take returns the current byte, and moves on to the next.
func (l *lexer) take() byte {
	taken := l.current
	if l.ended {
		return 0
	}
	var err error
	if l.current, err = l.in.ReadByte(); err != nil {
		l.current = 0
		l.ended = true
	}
	return taken
}

func (l *lexer) next() token {
	for !l.ended {
		switch b := l.take(); b {
		case '{':
			return token{kind: groupStart}
		case '}':
			return token{kind: groupEnd}
		case '\\':
			return l.escape()
		case '\r', '\n', 0:
		default:
			return token{kind: character, char: b}
		}
	}
	return token{kind: endOfInput}
}

// escape reads what follows a backslash.
func (l *lexer) escape() token {
	if isLetter(l.current) {
		return l.controlWord()
	}
	switch b := l.take(); b {
	case '\\', '{', '}':
		return token{kind: character, char: b}
	case '\'':
		return token{kind: character, char: l.hexByte()}
	default:
		return token{kind: control, word: append(l.word[:0], b)}
	}
}

// hexByte reads two hex digits. It returns zero if they are missing.
func (l *lexer) hexByte() byte {
	var digits [2]byte
	for i := range digits {
		if lower := l.current | 0x20; isDigit(l.current) || lower >= 'a' && lower <= 'f' {
			digits[i] = l.take()
		}
	}
	var value [1]byte
	if _, err := hex.Decode(value[:], digits[:]); err != nil {
		return 0
	}
	return value[0]
}

func (l *lexer) controlWord() token {
	t := token{kind: control, word: l.word[:0]}
	for isLetter(l.current) {
		if b := l.take(); len(t.word) < maxWord {
			t.word = append(t.word, b)
		}
	}
	sign := 1
	if l.current == '-' {
		l.take()
		sign = -1
	}
	for isDigit(l.current) {
		t.hasNumber = true
		t.number = int(min(int64(t.number)*10+int64(l.take()-'0'), math.MaxInt32))
	}
	t.number *= sign
	if l.current == ' ' {
		l.take()
	}
	if string(t.word) == "bin" {
		l.skipBinary(t.number)
	}
	return t
}

func (l *lexer) skipBinary(size int) {
	for ; size > 0 && !l.ended; size-- {
		l.take()
	}
}

func isLetter(b byte) bool { return b|0x20 >= 'a' && b|0x20 <= 'z' }

func isDigit(b byte) bool { return b >= '0' && b <= '9' }
