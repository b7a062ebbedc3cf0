package outlook

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
)

// fold goes on with a header field on a new line.
const fold = "\r\n "

// writeField writes a header field, unless it is empty. Text from the file must have
// gone through one of the functions below, which let no line end through.
func writeField(w *bufio.Writer, name, value string) {
	if value != "" {
		_, _ = w.WriteString(name + ": " + value + "\r\n")
	}
}

// isPlain reports whether every reader gives text back as it is, in quotes or not.
func isPlain(text string) bool {
	const longest = 64
	needsEncoding := func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' || r == '=' }
	return len(text) <= longest && !strings.ContainsFunc(text, needsEncoding) && !strings.Contains(" "+text+" ", "  ")
}

// unstructured encodes text as RFC 2047 words if it needs that. Package mime would
// leave ASCII as it is, even if it is too long for a line or looks like such a word.
func unstructured(text string) string {
	const wordBytes = 39 // The first line stays within 76 characters.
	if text == "" || isPlain(text) {
		return text
	}
	var words []string
	for _, piece := range split(text, wordBytes) {
		words = append(words, "=?utf-8?b?"+base64.StdEncoding.EncodeToString([]byte(piece))+"?=")
	}
	return strings.Join(words, fold)
}

// split cuts text between characters into pieces of at most size bytes.
func split(text string, size int) []string {
	var pieces []string
	for len(text) > size {
		end := size
		for end > size-utf8.UTFMax && !utf8.RuneStart(text[end]) {
			end--
		}
		pieces = append(pieces, text[:end])
		text = text[end:]
	}
	return append(pieces, text)
}

// addressList formats addresses that mapi.SMTP has checked. A person who has no SMTP
// address is written with empty brackets, so that the name is not lost.
func addressList(addresses ...event.Address) string {
	var mailboxes []string
	for _, a := range addresses {
		switch {
		case a == event.Address{}:
		case a.Name == "" || a.Name == a.Email:
			mailboxes = append(mailboxes, "<"+a.Email+">")
		case isPlain(a.Name):
			mailboxes = append(mailboxes, `"`+a.Name+`" <`+a.Email+">")
		default:
			mailboxes = append(mailboxes, unstructured(a.Name)+fold+"<"+a.Email+">")
		}
	}
	return strings.Join(mailboxes, ","+fold)
}

// bracketedID formats a Message-ID or Content-ID. It returns "" if id cannot be one.
func bracketedID(id string) string {
	const longest = 900
	id = strings.Trim(id, "<>")
	if id == "" || len(id) > longest || strings.ContainsAny(id, "<>") || strings.ContainsFunc(id, unicode.IsControl) {
		return ""
	}
	return "<" + id + ">"
}

// fileNameParam formats the parameter of Content-Disposition, by RFC 2231 if it needs that.
func fileNameParam(name string) string {
	const pieceBytes = 18 // A line stays within 78 characters.
	if name == "" {
		return ""
	}
	if isPlain(name) {
		return ";" + fold + `filename="` + name + `"`
	}
	var param strings.Builder
	charset := "utf-8''"
	for i, piece := range split(name, pieceBytes) {
		escaped := strings.ReplaceAll(url.QueryEscape(piece), "+", "%20")
		fmt.Fprintf(&param, ";%sfilename*%d*=%s%s", fold, i, charset, escaped)
		charset = ""
	}
	return param.String()
}
