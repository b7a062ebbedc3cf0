package ziparchive

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
)

func archiveOf(headers ...*zip.FileHeader) []byte {
	var archive bytes.Buffer
	writer := zip.NewWriter(&archive)
	for _, header := range headers {
		content, _ := writer.CreateHeader(header)
		_, _ = io.WriteString(content, "some content")
	}
	_ = writer.Close()
	return archive.Bytes()
}

func TestTheUnicodePathFieldGivesTheName(t *testing.T) {
	archive := archiveOf(&zip.FileHeader{Name: "\x91\xe7.pdf", Extra: []byte("\x75\x70\x0d\x00\x01crc.Сч.pdf")})
	if files, err := List(bytes.NewReader(archive), int64(len(archive))); err != nil || len(files) != 1 || files[0].Name != "Сч.pdf" {
		t.Errorf("listed %+v, %v", files, err)
	}
}

func TestFilesThatShareBytesAreRefused(t *testing.T) {
	archive := archiveOf(&zip.FileHeader{Name: "a"}, &zip.FileHeader{Name: "b"})
	const offsetField = 42
	second := bytes.LastIndex(archive, []byte("PK\x01\x02"))
	clear(archive[second+offsetField:][:4])
	if files, err := List(bytes.NewReader(archive), int64(len(archive))); len(files) != 1 || !errors.Is(err, ErrDamaged) {
		t.Errorf("listed %+v, %v", files, err)
	}
}

// FuzzList holds that no file has a folder in its name, or gives more bytes than it claims.
func FuzzList(f *testing.F) {
	f.Add(archiveOf(&zip.FileHeader{Name: "a/b.txt", Method: zip.Deflate}, &zip.FileHeader{Name: "\x84", Extra: []byte("\x75\x70\x06\x00\x01crc.c")}))
	f.Fuzz(func(t *testing.T, archive []byte) {
		const most = 1 << 20
		whole := bytes.NewReader(archive)
		files, _ := List(whole, whole.Size())
		for _, file := range files {
			if file.Name == "" || strings.ContainsAny(file.Name, `/\`) {
				t.Errorf("the name %q has a folder", file.Name)
			}
			size, err := io.Copy(io.Discard, io.LimitReader(file.Open(whole), most))
			if size > file.Size || err == nil && size != min(file.Size, most) {
				t.Errorf("%+v gave %d bytes: %v", file, size, err)
			}
		}
	})
}
