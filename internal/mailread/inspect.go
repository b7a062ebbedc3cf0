package mailread

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"io/fs"
	"strings"
	"syscall"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filelist"
	"github.com/imaphook/imaphook/internal/filetype"
)

// These limit what is taken out of one message's containers. Those that need unpacking have
// tighter limits than the others.
const (
	maxUnpackDepth   = 3
	maxUnpackedFiles = 1000
	maxNesting       = 8
	maxInnerFiles    = MaxParts
	// maxConverted bounds the bytes that S/MIME parts and Outlook messages expand to.
	maxConverted = 1 << 30
	// longestInnerText bounds the name, the type and the Content-ID of a file inside another.
	longestInnerText = 1024
)

// unopened is a reason that is shown to users for a container that could not be read in full.
type unopened string

func (u unopened) Error() string { return string(u) }

const (
	errTooLarge    unopened = filelist.TooLarge
	errExpands     unopened = "it expands to more than 1 GiB"
	errTooDeep     unopened = "it lies inside too many other containers"
	errTooMany     unopened = "the message holds too many files"
	errEncrypted   unopened = "it is encrypted"
	errDamaged     unopened = "it is damaged"
	errUnsupported unopened = "its format or compression is not supported"
	errNoTempFile  unopened = "imaphook could not write a temporary file; check its TMPDIR and the free space there"
)

func reasonOf(err error) unopened {
	if reason, ok := errors.AsType[unopened](err); ok {
		return reason
	}
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return errNoTempFile
	}
	return errDamaged
}

// inspector reads the files at one depth of a message. It measures and hashes each, finds its
// type, and has a reader list the files of a container, which are inspected in their turn.
type inspector struct {
	hashes, unpack bool
	// nesting counts the containers around the files, and unpacked those that needed unpacking.
	nesting, unpacked int
	// left is shared by all depths.
	left *allowance
}

// allowance is what may still be taken out of a message's containers.
type allowance struct {
	innerFiles, unpackedFiles     int
	unpackedBytes, convertedBytes int64
	// forward is set until an attached message has been read for Content.Forwarded.
	forward bool
	// spoolFailed is set if a container stayed closed for a reason that may pass.
	spoolFailed bool
	// diskFull is set if that reason was a lack of room for its temporary file.
	diskFull bool
}

func newInspector(wanted event.Inspection) inspector {
	return inspector{
		hashes: wanted.Hashes,
		unpack: wanted.Unpack > 0,
		left: &allowance{
			innerFiles: maxInnerFiles, unpackedFiles: maxUnpackedFiles,
			unpackedBytes: wanted.Unpack, convertedBytes: maxConverted,
		},
	}
}

// contents is what a reader has found in a container.
type contents struct {
	// files have no Part, and their Encoding has only the steps that lead to them from the container.
	files []event.File
	// message is set if the container holds a message, or the body of one.
	message *Whole
}

// containerReader lists the files of one kind of container, and passes each to in.inspect. If it
// fails, it still returns the files that it has read in full. It need not read to the end.
type containerReader func(in inspector, container *event.File, content io.Reader) (contents, error)

func readerOf(kind filetype.Container) containerReader {
	switch kind {
	case filetype.Winmail:
		return readWinmail
	case filetype.SMIME:
		return readSigned
	case filetype.Message:
		return readAttachedMessage
	case filetype.OutlookMessage:
		return readOutlookMessage
	case filetype.Zip:
		return readZip
	default:
		return func(inspector, *event.File, io.Reader) (contents, error) { return contents{}, errUnsupported }
	}
}

// inspect reads a file to its end, completes its description, and returns what is inside it.
// If the file itself is damaged or past a limit, it fails, and the file must not be listed.
func (in inspector) inspect(f *event.File, content io.Reader) (contents, error) {
	if err := in.admit(f); err != nil {
		return contents{}, err
	}
	if in.unpacked > 0 {
		content = &limitedReader{content, &in.left.unpackedBytes, errTooLarge}
	}
	measured := &measuringReader{r: content}
	if in.hashes {
		measured.hash = sha256.New()
	}
	content = measured
	if filetype.SaysNothing(f) {
		buffered := bufio.NewReaderSize(measured, filetype.HeadSize)
		head, _ := buffered.Peek(filetype.HeadSize) // measured keeps the error.
		f.DetectedType = filetype.Detect(f.Name, head)
		content = buffered
	}
	inside := in.open(f, content)
	if _, err := io.Copy(io.Discard, measured); err != nil {
		return contents{}, err
	}
	f.Size = measured.size
	if in.hashes {
		f.SHA256 = hex.EncodeToString(measured.hash.Sum(nil))
	}
	return inside, nil
}

// admit counts a file against the limits.
func (in inspector) admit(f *event.File) error {
	if in.nesting == 0 {
		return nil
	}
	f.Unpacked = in.unpacked > 0
	if in.left.innerFiles == 0 || f.Unpacked && in.left.unpackedFiles == 0 {
		return errTooMany
	}
	in.left.innerFiles--
	if f.Unpacked {
		in.left.unpackedFiles--
	}
	return nil
}

// open lists what is inside a file, if that is a container which is to be opened.
func (in inspector) open(f *event.File, content io.Reader) contents {
	kind := filetype.ContainerOf(f)
	isForward := kind.IsMessage() && in.left.forward && in.unpacked == 0
	if isForward {
		in.left.forward = false
	}
	switch {
	case kind == filetype.NoContainer:
		return contents{}
	case kind.NeedsUnpack() && !in.unpack && isForward:
		inside, _ := readerOf(kind)(newInspector(event.Inspection{}).within(filetype.NoContainer), f, content)
		return contents{message: inside.message}
	case kind.NeedsUnpack() && !in.unpack:
		return contents{}
	}
	inner := in.within(kind)
	if inner.nesting > maxNesting || inner.unpacked > maxUnpackDepth {
		f.Unopened = errTooDeep.Error()
		return contents{}
	}
	inside, err := readerOf(kind)(inner, f, content)
	if err != nil {
		f.Unopened = reasonOf(err).Error()
		in.left.spoolFailed = in.left.spoolFailed || reasonOf(err) == errNoTempFile
		in.left.diskFull = in.left.diskFull || errors.Is(err, syscall.ENOSPC)
	}
	return inside
}

// within returns the inspector for the files of a container.
func (in inspector) within(kind filetype.Container) inspector {
	in.nesting++
	if kind.NeedsUnpack() {
		in.unpacked++
	}
	return in
}

// add inspects a container's file, which a step leads to, and lists it with the files inside it.
// If the file declares no type, it gets that of its name, and its first bytes are looked at.
func (c *contents) add(in inspector, f event.File, place step, content io.Reader) error {
	return c.addAt(in, f, func() step { return place }, content)
}

// addAt is add for a file whose step is known only once it has been read.
func (c *contents) addAt(in inspector, f event.File, place func() step, content io.Reader) error {
	f.Name = baseName(f.Name)
	declared := strings.Contains(f.Type, "/")
	if !declared {
		f.Type = filetype.Unknown
	}
	inside, err := in.inspect(&f, content)
	if err != nil {
		return err
	}
	if !declared {
		f.Type = filetype.OfName(f.Name)
	}
	if f.Name == "" {
		f.Name, f.NameGenerated = generatedName(&f, "inner"), true
	}
	f.Encoding = " " + place().String()
	c.files = appendInside(append(c.files, clipped(f)), &f, inside.files)
	return nil
}

// appendInside appends the files of a container, whose own location is put before theirs.
func appendInside(files []event.File, container *event.File, inside []event.File) []event.File {
	for _, f := range inside {
		f.Part = container.Part
		f.Encoding = container.Encoding + f.Encoding
		files = append(files, f)
	}
	return files
}

func baseName(name string) string {
	return oneLine(name[strings.LastIndexAny(name, `/\`)+1:])
}

// clipped cuts a file's texts to longestInnerText. A name keeps its end, which has the extension.
func clipped(f event.File) event.File {
	for _, text := range [...]*string{&f.Name, &f.Type, &f.ContentID} {
		if extra := len(*text) - longestInnerText; extra > 0 {
			*text = strings.Clone(strings.ToValidUTF8((*text)[extra:], ""))
		}
	}
	return f
}

// measuringReader counts and hashes what is read. It repeats its first error, so that a
// container's reader cannot hide it.
type measuringReader struct {
	r    io.Reader
	size int64
	hash hash.Hash
	err  error
}

func (m *measuringReader) Read(p []byte) (n int, err error) {
	if m.err == nil {
		n, m.err = m.r.Read(p)
	}
	m.size += int64(n)
	if m.hash != nil {
		m.hash.Write(p[:n])
	}
	return n, m.err
}

// limitedReader takes what it reads from a shared allowance, and fails once that is exceeded.
type limitedReader struct {
	r        io.Reader
	left     *int64
	exceeded error
}

func (l *limitedReader) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	*l.left -= int64(n)
	if *l.left < 0 {
		return 0, l.exceeded
	}
	return n, err
}
