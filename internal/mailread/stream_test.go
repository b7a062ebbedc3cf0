package mailread

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"mime/quotedprintable"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/imaphook/imaphook/event"
)

// winmail is a part that holds files, given as names and contents in turn.
func winmail(files ...string) string {
	data := []byte("\x78\x9f\x3e\x22\x01\x00")
	add := func(id uint32, value string) {
		data = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(append(data, 2), id), uint32(len(value)))
		data = append(data, value+"\x00\x00"...)
	}
	for file := range slices.Chunk(files, 2) {
		add(0x9002, "")
		add(0x8010, file[0]+"\x00")
		add(0x800f, file[1])
	}
	return "Content-Type: application/ms-tnef; name=winmail.dat\nContent-Transfer-Encoding: base64\n\n" + base64.StdEncoding.EncodeToString(data)
}

func opener(message string, opened *int) func() (io.ReadCloser, error) {
	return func() (io.ReadCloser, error) {
		*opened++
		return io.NopCloser(strings.NewReader(message)), nil
	}
}

func TestFileReader(t *testing.T) {
	// The inner boundary starts with the outer one.
	attached, packed := multipart("b2", "\n"+strings.Repeat("line\r\n", 9000), "\nlast")+"\r\n", winmail("\xe4.pdf", "one", "b.bin", "two")
	message := multipart("b", "\nHi", "Content-Type: message/rfc822; name=m.eml\n\n"+attached, packed, "Content-Type: text/plain; name=z.txt\n\nend")
	files, opened := Files(mustRead(t, message).Root), 0
	if got := fmt.Sprint(files[2].Name, files[2].Type, files[2].Size, len(files)); got != "ä.pdfapplication/pdf3 5" {
		t.Fatalf("listed %+v", files)
	}
	_, encoded, _ := strings.Cut(packed, "\n\n")
	container, _ := base64.StdEncoding.DecodeString(encoded)
	want := []string{attached, string(container), "one", "two", "end"}

	reader := NewFileReader(opener(message, &opened))
	defer reader.Close()
	for step, i := range []int{0, 1, 2, 3, 4, 4, 3, 2, 0} {
		r, err := reader.Open(files[i])
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(r); err != nil || string(got) != want[i] || step <= 4 && opened > 2 {
			t.Errorf("%s: %.40q, %v, after %d passes", files[i].Name, got, err, opened)
		}
	}
	if _, err := reader.Open(event.File{Part: "9"}); !errors.Is(err, ErrNoFile) {
		t.Errorf("a missing file gave %v", err)
	}
	member, err := OpenInPart(files[3], strings.NewReader(encoded))
	if err != nil {
		t.Fatal(err)
	}
	defer member.Close()
	if got, _ := io.ReadAll(member); string(got) != "two" {
		t.Errorf("from its part alone: %q", got)
	}
}

func TestFailedInputIsNoShortFile(t *testing.T) {
	for _, start := range []string{"\nabc", "Content-Transfer-Encoding: base64\n\nYWJj", "Content-Type: message/rfc822\n\n\nabc"} {
		var errs []error
		for leaf, err := range Parts(io.MultiReader(strings.NewReader(start), iotest.ErrReader(io.ErrClosedPipe))) {
			if err == nil {
				_, err = io.ReadAll(leaf.Content)
			}
			errs = append(errs, err)
		}
		if len(errs) != 2 || !errors.Is(errs[0], io.ErrClosedPipe) || !errors.Is(errs[1], io.ErrClosedPipe) {
			t.Errorf("%q gave %v", start, errs)
		}
	}
}

func TestTransferAcrossBlocks(t *testing.T) {
	for _, data := range []string{strings.Repeat("ä =\r\nb", 40_000), strings.Repeat("abc", 40_000) + "d"} {
		var quoted bytes.Buffer
		w := quotedprintable.NewWriter(&quoted)
		_, _ = w.Write([]byte(data))
		_ = w.Close()
		unbroken, ragged := base64.StdEncoding.EncodeToString([]byte(data)), ""
		for line := range slices.Chunk([]byte(unbroken), 997) {
			ragged += string(line) + "\r\n"
		}
		for i, c := range [][2]string{
			{"quoted-printable", quoted.String()}, {"quoted-printable", strings.ReplaceAll(quoted.String(), "=\r\n", "")},
			{"base64", unbroken}, {"base64", ragged}, {"base64", ragged[:50_000] + "!" + ragged[50_000:]},
		} {
			if got, _ := io.ReadAll(Transfer(c[0], strings.NewReader(c[1]))); string(got) != data {
				t.Errorf("case %d gave %d bytes of %d", i, len(got), len(data))
			}
		}
	}
}

// endless repeats a line, and notes the most memory that is in use meanwhile.
type endless struct {
	line       string
	read, peak uint64
}

func (e *endless) Read(p []byte) (int, error) {
	if e.read/(8<<20) != (e.read+uint64(len(p)))/(8<<20) {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		e.peak = max(e.peak, stats.HeapAlloc)
	}
	for n := 0; n < len(p); {
		copied := copy(p[n:], e.line[e.read%uint64(len(e.line)):])
		n, e.read = n+copied, e.read+uint64(copied)
	}
	return len(p), nil
}

func TestMemoryDoesNotGrowWithAFile(t *testing.T) {
	const size = 50 << 20
	for _, header := range []string{"Content-Type: a/b\nContent-Transfer-Encoding: base64\n\n", "Content-Type: message/rfc822\n\n\n"} {
		source := &endless{line: strings.Repeat("QUJD", 19) + "\r\n"}
		message := func() io.Reader { return io.MultiReader(strings.NewReader(header), io.LimitReader(source, size)) }
		var streamed int64
		for leaf, err := range Parts(message()) {
			if err != nil {
				t.Fatal(err)
			}
			streamed, _ = io.Copy(io.Discard, leaf.Content)
		}
		if _, err := Read(message()); err != nil || streamed < size/2 || source.peak == 0 || source.peak > 12<<20 {
			t.Errorf("%q: streamed %d bytes with %d in memory: %v", header, streamed, source.peak, err)
		}
	}
}

func FuzzFileReader(f *testing.F) {
	f.Add(nested())
	f.Add(multipart("b", winmail("a", "b"), "Content-Type: a/b; name=c\nContent-Transfer-Encoding: quoted-printable\n\n=41"))
	f.Fuzz(func(t *testing.T, message string) {
		reader := NewFileReader(opener(message, new(int)))
		defer reader.Close()
		for _, file := range Files(mustRead(t, message).Root) {
			if strings.HasPrefix(file.Type, "multipart/") {
				continue // It has no parts, and so no content.
			}
			r, err := reader.Open(file)
			if err != nil {
				t.Fatalf("%+v: %v", file, err)
			}
			if n, err := io.Copy(io.Discard, r); err != nil || n != file.Size && !strings.HasPrefix(file.Type, "message/") {
				t.Errorf("%+v gave %d bytes: %v", file, n, err)
			}
		}
	})
}
