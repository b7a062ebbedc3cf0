package smime

import (
	"bytes"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
)

// definite encodes an element with a length of four bytes.
func definite(tag byte, content ...string) string {
	joined := strings.Join(content, "")
	n := len(joined)
	return string([]byte{tag, 0x84, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}) + joined
}

// streamed encodes an element with an indefinite length.
func streamed(tag byte, content ...string) string {
	return string([]byte{tag, 0x80}) + strings.Join(content, "") + "\x00\x00"
}

func chunk(text string) string { return definite(tagOctetString, text) }

func chunks(content ...string) string { return streamed(tagOctetString|constructed, content...) }

type encoding func(tag byte, content ...string) string

func wrap(encode encoding, contentType, algorithms, content, trailer string) string {
	inner := encode(tagSequence, definite(tagObjectID, oidData), encode(tagExplicit, content))
	body := encode(tagSequence, definite(tagInteger, "\x01"), algorithms, inner, trailer)
	return encode(tagSequence, definite(tagObjectID, contentType), encode(tagExplicit, body))
}

func signed(encode encoding, content string) string {
	const longTag = "\x9f\x81\x01\x01x"
	return wrap(encode, oidSignedData, encode(tagSet), content, encode(tagSet, encode(tagSequence, chunk("signature"), longTag)))
}

func compressed(encode encoding, text string) string {
	var packed bytes.Buffer
	w := zlib.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	algorithm := encode(tagSequence, definite(tagObjectID, oidSMIME+"\x03\x08"))
	return wrap(encode, oidCompressedData, algorithm, chunks(chunk(packed.String()[:1]), chunk(packed.String()[1:])), "")
}

func unwrap(part string) (string, error) {
	content, err := Content(strings.NewReader(part))
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(content)
	return string(text), err
}

// samples all hold "one two".
func samples() map[string]string {
	nested := chunks(chunk("o"), chunk(""), definite(tagOctetString|constructed, chunks(chunk("ne ")), chunk("t")), chunks(), chunk("wo"))
	return map[string]string{
		"definite":            signed(definite, chunk("one two")),
		"indefinite":          signed(streamed, chunk("one two")),
		"nested in definite":  signed(definite, nested),
		"nested":              signed(streamed, nested),
		"compressed":          compressed(definite, "one two"),
		"compressed, chunked": compressed(streamed, "one two"),
	}
}

func TestContent(t *testing.T) {
	for name, part := range samples() {
		content, err := Content(iotest.OneByteReader(strings.NewReader(part + "\r\n")))
		if err == nil {
			err = iotest.TestReader(content, []byte("one two"))
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEveryCutIsAnError(t *testing.T) {
	whole := "one two"
	for name, part := range samples() {
		for size := range len(part) {
			text, err := unwrap(part[:size])
			if !errors.Is(err, io.ErrUnexpectedEOF) || !strings.HasPrefix(whole, text) {
				t.Errorf("%s, cut to %d bytes: %q, %v", name, size, text, err)
			}
		}
	}
}

func TestMalformed(t *testing.T) {
	for name, part := range map[string]string{
		"text":                       "Content-Type: text/plain",
		"a chunk of another type":    signed(streamed, chunks(definite(tagInteger, "1"))),
		"a chunk past its container": signed(definite, "\x04\x7fshort"),
		"an indefinite primitive":    signed(streamed, streamed(tagOctetString)),
		"a length past 63 bits":      signed(streamed, "\x04\x88\xff\xff\xff\xff\xff\xff\xff\xff"),
		"a stray end":                signed(definite, "\x00\x00"),
		"endless nesting":            signed(streamed, strings.Repeat("\x24\x80", 1000)),
		"a huge object identifier":   streamed(tagSequence, "\x06\x84\x7f\xff\xff\xff"),
	} {
		if _, err := unwrap(part); !errors.Is(err, errMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestMemoryDoesNotGrowWithTheContent(t *testing.T) {
	part := signed(streamed, chunks(strings.Repeat(chunk(strings.Repeat("x", 1000)), 16<<10)))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	content, err := Content(strings.NewReader(part))
	if err != nil {
		t.Fatal(err)
	}
	size, err := io.Copy(io.Discard, content)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; err != nil || size != 1000*16<<10 || allocated > 1<<20 {
		t.Errorf("read %d bytes with %d allocated: %v", size, allocated, err)
	}
}

func FuzzContent(f *testing.F) {
	for _, part := range samples() {
		f.Add(part)
	}
	f.Fuzz(func(t *testing.T, part string) {
		if text, _ := unwrap(part); len(text) > len(part) && !strings.Contains(part, oidCompressedData) {
			t.Fatalf("%d bytes came out of %d", len(text), len(part))
		}
		half := len(part) / 2
		if text, err := unwrap(signed(streamed, chunks(chunk(part[:half]), chunk(part[half:])))); err != nil || text != part {
			t.Fatalf("as content, it came out as %q: %v", text, err)
		}
	})
}

// BenchmarkGrowth reads the hardest inputs at two sizes. Time is linear if the
// larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct{ name, repeated string }{
		{"empty chunks", "\x04\x00"},
		{"small chunks", "\x04\x01x"},
		{"nesting", strings.Repeat("\x24\x80", 50) + strings.Repeat("\x00\x00", 50)},
	} {
		for _, size := range []int{64 << 10, 512 << 10} {
			part := signed(streamed, chunks(strings.Repeat(c.repeated, size/len(c.repeated))))
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(part)))
				for b.Loop() {
					if _, err := unwrap(part); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
