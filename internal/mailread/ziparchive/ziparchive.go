// Package ziparchive lists the files of a zip, with the places of their bytes, so that each can
// later be streamed without the archive's directory. Memory and time are bounded whatever the
// archive claims. A name in it is only ever text, and never a path.
package ziparchive

import (
	"archive/zip"
	"cmp"
	"compress/bzip2"
	"compress/flate"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// These say why some or all of an archive's files are not listed.
var (
	ErrDamaged      = errors.New("the archive is damaged")
	ErrEncrypted    = errors.New("the archive is encrypted")
	ErrMethod       = errors.New("the archive uses an unsupported compression method")
	ErrTooManyFiles = errors.New("the archive has too many files")
)

// largestDirectory bounds the memory of archive/zip, which holds every entry that it finds.
// It is enough for some thousands of files.
const largestDirectory = 384 << 10

const (
	methodBzip2   = 12
	flagEncrypted = 1
)

// methods names the compression methods that Decompress knows.
var methods = map[uint16]string{zip.Store: "", zip.Deflate: "deflate", methodBzip2: "bzip2"}

// Decompress undoes a File's Method.
func Decompress(method string, compressed io.Reader) io.Reader {
	switch method {
	case "deflate":
		return flate.NewReader(compressed)
	case "bzip2":
		return bzip2.NewReader(compressed)
	}
	return compressed
}

// File is a file in an archive.
type File struct {
	// Name has no folders.
	Name string
	// Offset and CompressedSize locate its bytes, and Method is for Decompress.
	Offset, CompressedSize int64
	Method                 string
	// Size is what the archive claims. Open gives no more than that.
	Size int64

	checksum uint32
}

// Open streams the file out of its archive, in the way that its place is read later. Reading
// fails with ErrDamaged if the size or the checksum is wrong.
func (f File) Open(archive io.ReaderAt) io.Reader {
	compressed := io.NewSectionReader(archive, f.Offset, f.CompressedSize)
	return &checkedReader{content: Decompress(f.Method, compressed), left: f.Size, want: f.checksum}
}

type checkedReader struct {
	content   io.Reader
	left      int64
	sum, want uint32
}

func (r *checkedReader) Read(p []byte) (int, error) {
	n, err := r.content.Read(p)
	r.left -= int64(n)
	r.sum = crc32.Update(r.sum, crc32.IEEETable, p[:n])
	if r.left < 0 || errors.Is(err, io.EOF) && (r.left > 0 || r.sum != r.want) {
		return 0, ErrDamaged
	}
	return n, err
}

// List returns the files that can be read, in the order of their bytes. If there are others,
// it also returns one of this package's errors.
func List(archive io.ReaderAt, size int64) (files []File, skipped error) {
	bounded := &boundedReader{archive, largestDirectory}
	directory, err := zip.NewReader(bounded, size)
	switch {
	case bounded.left < 0:
		return nil, ErrTooManyFiles
	case err != nil && !errors.Is(err, zip.ErrInsecurePath):
		return nil, ErrDamaged
	}
	bounded.left = math.MaxInt64
	for _, entry := range directory.File {
		name := baseName(entry)
		if name == "" {
			continue
		}
		file, err := describe(entry, name, size)
		if err != nil {
			skipped = cmp.Or(skipped, err)
			continue
		}
		files = append(files, file)
	}
	slices.SortStableFunc(files, func(a, b File) int { return cmp.Compare(a.Offset, b.Offset) })
	// Files that share bytes would let a small archive take any length of time.
	for i := 1; i < len(files); i++ {
		if before := files[i-1]; files[i].Offset < before.Offset+max(before.CompressedSize, 1) {
			return files[:i], ErrDamaged
		}
	}
	return files, skipped
}

func describe(entry *zip.File, name string, archiveSize int64) (File, error) {
	method, supported := methods[entry.Method]
	offset, err := entry.DataOffset()
	switch {
	case entry.Flags&flagEncrypted != 0:
		return File{}, ErrEncrypted
	case !supported:
		return File{}, ErrMethod
	case err != nil, entry.CompressedSize64 > uint64(archiveSize), entry.UncompressedSize64 > math.MaxInt64:
		return File{}, ErrDamaged
	}
	return File{
		Name: name, Offset: offset, CompressedSize: int64(entry.CompressedSize64), Method: method,
		Size: int64(entry.UncompressedSize64), checksum: entry.CRC32,
	}, nil
}

// baseName returns "" for a folder, and for what macOS adds to an archive and hides in it.
func baseName(entry *zip.File) string {
	name := strings.ReplaceAll(decodeName(entry), `\`, "/")
	name = name[strings.LastIndexByte(name, '/')+1:]
	if name == ".DS_Store" || strings.HasPrefix(name, "._") && strings.Contains(entry.Name, "__MACOSX/") {
		return ""
	}
	return name
}

// decodeName follows appendix D of the zip specification, but takes valid UTF-8 as such even
// without its flag, since the zip command and macOS write it so.
func decodeName(entry *zip.File) string {
	const unicodePath, versionAndChecksum = 0x7075, 5
	for extra := entry.Extra; len(extra) >= 4; {
		id := binary.LittleEndian.Uint16(extra)
		end := min(4+int(binary.LittleEndian.Uint16(extra[2:])), len(extra))
		if field := extra[4:end]; id == unicodePath && len(field) > versionAndChecksum && utf8.Valid(field[versionAndChecksum:]) {
			return string(field[versionAndChecksum:])
		}
		extra = extra[end:]
	}
	if utf8.ValidString(entry.Name) {
		return entry.Name
	}
	name, _ := charmap.CodePage437.NewDecoder().String(entry.Name) // Every byte has a character.
	return name
}

// boundedReader fails once more than left bytes have been asked for.
type boundedReader struct {
	io.ReaderAt
	left int64
}

func (r *boundedReader) ReadAt(p []byte, offset int64) (int, error) {
	r.left -= int64(len(p))
	if r.left < 0 {
		return 0, ErrTooManyFiles
	}
	return r.ReaderAt.ReadAt(p, offset)
}
