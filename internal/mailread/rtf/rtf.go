// Package rtf reads the body that Outlook stores as compressed RTF
// ([MS-OXRTFCP]). Where the RTF only wraps HTML or plain text ([MS-OXRTFEX]), it
// gives the original back. Otherwise it gives the text that the RTF shows.
//
// It reads once from start to end, and its memory is bounded by the caller's limit.
package rtf

import (
	"io"
	"strings"
)

// Body is a message's body in valid UTF-8. At most one of its fields is set.
type Body struct {
	// Text has LF line ends.
	Text string
	// HTML is set only if the RTF was made from HTML.
	HTML string
}

// Read returns up to limit bytes of the body in the property PR_RTF_COMPRESSED,
// and whether that is all of it, undamaged. toUTF8 converts text from a charset.
func Read(compressed io.Reader, limit int, toUTF8 func(text, charset string) string) (body Body, complete bool) {
	in, ok := newDecompressor(compressed)
	if !ok {
		return Body{}, false
	}
	p := parser{lexer: lexer{in: in}, out: output{limit: max(limit, 0), toUTF8: toUTF8}}
	closed := p.document()
	text := p.out.finish()
	complete = closed && !p.out.overflowed && in.checksumMatches()
	if p.source == fromHTML {
		return Body{HTML: text}, complete
	}
	return Body{Text: strings.ReplaceAll(text, "\r", "")}, complete
}
