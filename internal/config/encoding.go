package config

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const saveAsUTF8 = "save it as UTF-8, with the encoding option of your editor's Save As, or with `iconv -f ITS-ENCODING -t UTF-8`"

// DecodeText returns the text of a file that a user wrote, without its byte-order
// mark. The file must be UTF-8, or UTF-16 with a mark. Otherwise the problem gives
// the first line that is wrong, and quotes nothing, as the file may hold secrets.
func DecodeText(data []byte) ([]byte, *Problem) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, &Problem{Line: 1, Text: "the file is not UTF-8; " + saveAsUTF8}
	}
	if at := bytes.IndexByte(text, 0); at >= 0 {
		return nil, &Problem{Line: lineAt(text, at), Text: "the file has a NUL byte, so it may be UTF-32, or UTF-16 without a byte-order mark; " + saveAsUTF8}
	}
	// IndexRune finds both invalid UTF-8 and the U+FFFD that the decoder puts in place
	// of damaged UTF-16. In a file of valid UTF-8, that character is the user's own.
	if at := bytes.IndexRune(text, utf8.RuneError); at >= 0 && !utf8.Valid(data) {
		return nil, &Problem{Line: lineAt(text, at), Text: "the file is not UTF-8, but damaged or in another encoding, such as Windows-1252; " + saveAsUTF8}
	}
	// A tool that adds a mark to a file that has one leaves two.
	return bytes.TrimLeft(text, "\ufeff"), nil
}

// lineAt returns the number of the line that holds an offset.
func lineAt(text []byte, offset int) int {
	return 1 + bytes.Count(plainLineEnds(text[:offset]), []byte("\n"))
}
