package sender

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/emersion/go-msgauth/dkim"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// go-msgauth's time grows with the fields times the names that are signed and
// with a key's size, and it holds a run of empty lines in memory.
const (
	maxSignatures    = 5
	maxSignatureSize = 4 << 10
	maxHeaderLines   = 2000
	maxKeyRecord     = 2 << 10
	maxBlankRun      = 256 << 10
)

// IsSigned reports whether Verify has anything to do, and so needs the body.
func IsSigned(rawHeader []byte) bool { return len(mailread.RawFields(rawHeader, "DKIM-Signature")) > 0 }

// Verify checks a message's first five DKIM signatures as it streams past.
// lookupTXT gives DNS records, and may be called by several goroutines at once;
// a temporary net.Error from it makes the result temperror. Only r's errors are returned.
func Verify(r io.Reader, lookupTXT func(name string) ([]string, error)) (event.Authentication, error) {
	a, source := unchecked(), &guardedReader{r: r}
	in := bufio.NewReader(source)
	rawHeader, whole := readHeader(in)
	signatures := mailread.RawFields(rawHeader, "DKIM-Signature")
	if len(signatures) == 0 {
		return a, source.err
	}
	a.DKIM = permError
	if !whole || slices.ContainsFunc(signatures, func(s string) bool { return len(s) > maxSignatureSize }) {
		return a, source.err
	}
	// The error is of a header that cannot be read, or of signatures past the limit.
	results, _ := dkim.VerifyWithOptions(io.MultiReader(bytes.NewReader(rawHeader), in), &dkim.VerifyOptions{
		MaxVerifications: maxSignatures,
		LookupTXT: func(name string) ([]string, error) {
			records, err := lookupTXT(name)
			if slices.ContainsFunc(records, func(record string) bool { return len(record) > maxKeyRecord }) {
				return nil, errors.New("the key is too large")
			}
			return records, err
		},
	})
	if source.err != nil || source.blanks > maxBlankRun {
		return a, source.err
	}
	from, bestFirst := fromDomain(rawHeader), []string{pass, tempError, fail, permError}
	for _, v := range results {
		result := resultOf(v.Err)
		if slices.Index(bestFirst, result) < slices.Index(bestFirst, a.DKIM) {
			a.DKIM = result
		}
		a.Authenticated = a.Authenticated || result == pass && vouches(domainOf(v.Domain), from)
	}
	return a, nil
}

func resultOf(err error) string {
	switch {
	case err == nil:
		return pass
	case dkim.IsTempFail(err):
		return tempError
	case dkim.IsPermFail(err):
		return permError
	}
	return fail
}

func readHeader(in *bufio.Reader) (raw []byte, whole bool) {
	for lines, start := 0, 0; lines < maxHeaderLines && len(raw) < mailread.MaxHeader; {
		piece, err := in.ReadSlice('\n')
		raw = append(raw, piece...)
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if line := string(raw[start:]); err != nil || line == "\n" || line == "\r\n" {
			return raw, true
		}
		lines, start = lines+1, len(raw)
	}
	return raw, false
}

// guardedReader ends at too long a run of white space. It also keeps r's error
// to itself, since on one go-msgauth leaks its goroutines.
type guardedReader struct {
	r      io.Reader
	blanks int
	err    error
}

func (g *guardedReader) Read(p []byte) (int, error) {
	if g.err != nil || g.blanks > maxBlankRun {
		return 0, io.EOF
	}
	n, err := g.r.Read(p)
	filled := len(bytes.TrimRight(p[:n], " \t\r\n"))
	if filled > 0 {
		g.blanks = 0
	}
	g.blanks += n - filled
	if err != nil && err != io.EOF {
		g.err, err = fmt.Errorf("read message: %w", err), io.EOF
	}
	return n, err
}
