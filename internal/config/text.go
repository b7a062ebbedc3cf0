package config

import (
	"bytes"
	"regexp"
	"unicode"
	"unicode/utf8"
)

// toText returns a file as UTF-8 with \n line ends. It refuses one that is not plain text.
func toText(data []byte) ([]byte, *Problem) {
	text, problem := DecodeText(data)
	if problem != nil {
		return nil, problem
	}
	if bytes.HasPrefix(text, []byte(`{\rtf`)) {
		return nil, &Problem{Line: 1, Text: "the file is rich text, as TextEdit and WordPad save it; save it as plain text"}
	}
	// DOS tools end a file with Ctrl-Z.
	text = bytes.TrimSuffix(plainLineEnds(text), []byte("\x1a"))
	if at := bytes.IndexFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' && r != '\n' }); at >= 0 {
		return nil, &Problem{Line: lineAt(text, at), Text: "the line has a control character; remove it, and save the file as plain text in UTF-8"}
	}
	return text, nil
}

// plainLineEnds turns each \r\n, and each lone \r, into \n.
func plainLineEnds(text []byte) []byte {
	if bytes.IndexByte(text, '\r') < 0 {
		return text
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
}

// oddSpaces are those that web pages and word processors put in place of plain ones.
const oddSpaces = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"

// plainLayout makes plain spaces of the odd ones that indent a line or follow
// its key, and unindents blank lines and comments, where YAML refuses tabs.
// Those inside a value are left alone.
func plainLayout(text []byte) []byte {
	if !bytes.ContainsAny(text, oddSpaces+"\t") {
		return text
	}
	const space = "[ \t" + oddSpaces + "]"
	text = regexp.MustCompile(`(?m)^`+space+`+(#|$)`).ReplaceAll(text, []byte("$1"))
	layout := regexp.MustCompile(`(?m)^` + space + `*(?:-` + space + `+)*(?:[\w-]+` + space + `*:` + space + `+)?`)
	return layout.ReplaceAllFunc(text, func(start []byte) []byte {
		return bytes.Map(func(r rune) rune {
			if r >= utf8.RuneSelf {
				return ' '
			}
			return r
		}, start)
	})
}
