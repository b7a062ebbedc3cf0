package uuencode

import "bytes"

// Decoder decodes a uuencoded file line by line. Its zero value is ready for the first line.
type Decoder struct{ ended bool }

// AppendLine appends the bytes of one line. It passes over the begin line, and all from the end line on.
func (d *Decoder) AppendLine(dst, line []byte) []byte {
	line = bytes.TrimRight(line, "\r\n")
	d.ended = d.ended || isEnd(line)
	// Data has no lower-case letters, which sets it apart from the begin line.
	if d.ended || len(line) == 0 || bytes.ContainsFunc(line, func(r rune) bool { return r > '`' }) {
		return dst
	}
	value := func(i int) byte {
		if i >= len(line) {
			return 0 // Trailing spaces get lost in transit.
		}
		return sextet(line[i])
	}
	end := len(dst) + int(value(0))
	for i := 1; len(dst) < end; i += 4 {
		dst = append(dst, value(i)<<2|value(i+1)>>4, value(i+1)<<4|value(i+2)>>2, value(i+2)<<6|value(i+3))
	}
	return dst[:end]
}

func sextet(c byte) byte { return (c - ' ') & 0x3f }

func isEnd(line []byte) bool { return string(bytes.TrimSpace(line)) == "end" }
