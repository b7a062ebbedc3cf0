package outlook

import (
	"bufio"
	"cmp"
	"encoding/base64"
	"io"
)

// base64Line is the longest line that RFC 2045 allows.
const base64Line = 76

// writeBase64 ends a part's header, and encodes what write gives as its content.
func writeBase64(w *bufio.Writer, write func(io.Writer) error) error {
	_, _ = w.WriteString("Content-Transfer-Encoding: base64\r\n\r\n")
	encoder := base64.NewEncoder(base64.StdEncoding, &lineWrapper{w: w})
	err := write(encoder)
	return cmp.Or(err, encoder.Close())
}

// copying returns a function for writeBase64 that copies r.
func copying(r io.Reader) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.CopyBuffer(w, r, make([]byte, 4<<10))
		return err
	}
}

// lineWrapper breaks what is written to it into lines.
type lineWrapper struct {
	w      *bufio.Writer
	column int
}

func (l *lineWrapper) Write(p []byte) (int, error) {
	written := 0
	for written < len(p) {
		if l.column == base64Line {
			_, _ = l.w.WriteString("\r\n")
			l.column = 0
		}
		n, err := l.w.Write(p[written:min(len(p), written+base64Line-l.column)])
		written += n
		l.column += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
