package render

import (
	"bytes"
	"encoding/json"
	"io"
	"unicode/utf8"
)

// jsonEscaper escapes UTF-8 for the inside of a JSON string. Each Write must hold whole characters.
type jsonEscaper struct {
	to     io.Writer
	quoted bytes.Buffer
}

func (e *jsonEscaper) Write(p []byte) (int, error) {
	const most = 32 << 10 // Escaping can make a text six times as long, so it is done in pieces.
	for rest := p; len(rest) > 0; {
		end := min(len(rest), most)
		for end < len(rest) && !utf8.RuneStart(rest[end]) {
			end++
		}
		e.quoted.Reset()
		encoder := json.NewEncoder(&e.quoted)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(string(rest[:end])); err != nil {
			return 0, err
		}
		if _, err := e.to.Write(e.quoted.Bytes()[1 : e.quoted.Len()-len("\"\n")]); err != nil {
			return 0, err
		}
		rest = rest[end:]
	}
	return len(p), nil
}
