package outlook

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

// These are offsets in the header of a compound file and in an entry of its directory.
const (
	headerDirectory = 48
	headerFirstFAT  = 76
	entryLeft       = 68
	entryStart      = 116
	entrySize       = 120
)

func get(data []byte, offset int) int { return int(binary.LittleEndian.Uint32(data[offset:])) }

func put(data []byte, offset, value int) { binary.LittleEndian.PutUint32(data[offset:], uint32(value)) }

// link returns the offset of the number that follows a sector in its chain.
func link(data []byte, sector int) int {
	return (get(data, headerFirstFAT)+1)*smallestSector + sector*linkSize
}

func entryNamed(data []byte, name string) int {
	encoded, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(name)))
	return bytes.Index(data, encoded)
}

func withFile(size int) []byte {
	return msg{Subject: "Big", Attachments: []file{{Name: "big", Data: bytes.Repeat([]byte("0123456"), size/7)}}}.Bytes()
}

func TestDamagedAttachment(t *testing.T) {
	for name, damage := range map[string]func(data []byte, entry int){
		"a broken chain": func(data []byte, entry int) { put(data, link(data, get(data, entry+entryStart)+20), 1<<30) },
		"an endless chain": func(data []byte, entry int) {
			start := get(data, entry+entryStart)
			put(data, link(data, start), start)
			put(data, entry+entrySize, 1<<31-1)
		},
	} {
		data := withFile(20000)
		damage(data, entryNamed(data, "__substg1.0_37010102"))
		raw, err := convert(data)
		if err == nil || !strings.Contains(raw, "MDEyMzQ1NjAx") || strings.HasSuffix(raw, "--\r\n") || len(raw) > 2*len(data) {
			t.Errorf("%s: %d bytes, %v", name, len(raw), err)
		}
	}
}

func TestFilesThatDoNotOpen(t *testing.T) {
	for name, damage := range map[string]func(data []byte) []byte{
		"empty":     func([]byte) []byte { return nil },
		"cut short": func(data []byte) []byte { return data[:len(data)/2] },
		"another kind of document": func(data []byte) []byte {
			return bytes.ReplaceAll(data, []byte("p\x00r\x00o\x00p\x00"), []byte("w\x00o\x00r\x00d\x00"))
		},
		"a loop of entries": func(data []byte) []byte {
			put(data, entryNamed(data, "__substg1.0_37010102")+entryLeft, 0)
			return data
		},
		"a loop of directory sectors": func(data []byte) []byte {
			first := get(data, headerDirectory)
			put(data, link(data, first+1), first)
			return data
		},
		"a huge directory": func([]byte) []byte { return msg{To: make([]person, maxDirectory/256)}.Bytes() },
	} {
		data := damage(withFile(20000))
		if _, err := ToMIME(bytes.NewReader(data), int64(len(data)), toUTF8); err == nil {
			t.Errorf("%s: it opened", name)
		}
	}
}

func TestLargeAttachmentIsStreamed(t *testing.T) {
	const size = 7 * (3 << 20)
	data := withFile(size)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r, err := ToMIME(bytes.NewReader(data), int64(len(data)), toUTF8)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	n, err := io.Copy(io.Discard, r)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; err != nil || n < size*4/3 || allocated > size/8 {
		t.Errorf("read %d bytes with %d allocated: %v", n, allocated, err)
	}
}

type countingFile struct {
	io.ReaderAt
	count int
}

func (f *countingFile) ReadAt(p []byte, offset int64) (int, error) {
	f.count += len(p)
	return f.ReaderAt.ReadAt(p, offset)
}

func TestCloseStopsTheWork(t *testing.T) {
	data := withFile(2 << 20)
	counted := &countingFile{ReaderAt: bytes.NewReader(data)}
	r, err := ToMIME(counted, int64(len(data)), toUTF8)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.CopyN(io.Discard, r, 100); err != nil {
		t.Fatal(err)
	}
	r.Close()
	if _, err := r.Read(make([]byte, 1)); !errors.Is(err, io.ErrClosedPipe) || counted.count > len(data)/8 {
		t.Errorf("%d bytes were read, and then: %v", counted.count, err)
	}
}

func FuzzToMIME(f *testing.F) {
	f.Add(bill().Bytes())
	f.Add(signedMessage("IPM.Note.SMIME", cms(2, signedEntity)).Bytes())
	f.Add(msg{Properties: []property{rtfBody(`\fromhtml1{\*\htmltag <br>}`), ansi(0x007d, "From: =?cp1251?q?=C0?= <a@x.test>\r\nTo: b@x.test\r\n")}}.Bytes())
	fields := []string{"MIME-Version", "Content-Type", "Subject", "From", "Date", "Message-ID", "To", "Cc"}
	f.Fuzz(func(t *testing.T, data []byte) {
		raw, err := convert(data)
		if again, _ := convert(data); again != raw {
			t.Fatal("two conversions differ")
		}
		if err == nil && !strings.HasSuffix(raw, "\r\n--"+mixedBoundary+"--\r\n") {
			t.Fatal("the message has no end, and there was no error")
		}
		header, _, _ := strings.Cut(raw, "\r\n\r\n")
		allowed := fields
		for line := range strings.Lines(strings.ReplaceAll(header, fold, " ")) {
			name, _, _ := strings.Cut(line, ":")
			index := slices.Index(allowed, name)
			if index < 0 || strings.ContainsAny(strings.TrimSuffix(line, "\r\n"), "\r\n") {
				t.Fatalf("the header has the line %q", line)
			}
			allowed = allowed[index+1:]
		}
	})
}

// BenchmarkGrowth converts the hardest inputs at two sizes. Time is linear if the
// larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for name, build := range map[string]func(size int) msg{
		"recipients": func(size int) msg { return msg{To: slices.Repeat([]person{{Name: "é", Email: "a@x.test"}}, size/700)} },
		"pictures": func(size int) msg {
			return msg{HTML: strings.Repeat("cid:a ", size/12), Attachments: slices.Repeat([]file{{ContentID: "b"}}, size/1400)}
		},
		"messages": func(size int) msg {
			return msg{Attachments: slices.Repeat([]file{{Message: &msg{}}}, size/900)}
		},
		"depth": func(size int) msg {
			m := msg{Attachments: []file{{Data: make([]byte, size)}}}
			for range maxDepth {
				m = msg{Attachments: []file{{Message: new(m)}}}
			}
			return m
		},
		"boundaries": func(size int) msg {
			return signedMessage("IPM.Note.SMIME", "A:"+strings.Repeat(mixedBoundary, size/len(mixedBoundary)))
		},
	} {
		for _, size := range []int{64 << 10, 512 << 10} {
			data := build(size).Bytes()
			b.Run(fmt.Sprint(name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(data)))
				for b.Loop() {
					if _, err := convert(data); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
