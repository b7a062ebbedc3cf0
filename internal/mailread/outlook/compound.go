package outlook

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/richardlehane/mscfb"
)

var (
	errDirectoryLoop = errors.New("the directory of the Outlook message has a loop")
	errOverlap       = errors.New("the streams of the Outlook message are larger than its file")
)

// compoundFile is the container of a .msg ([MS-CFB]), a small file system whose
// folders are called storages and whose files are called streams.
type compoundFile struct {
	source *source
	root   *entry
	// unread is how many more bytes the streams can hold. mscfb does not notice
	// streams that share sectors or whose sectors form a loop, with which a small
	// file could give any amount of data.
	unread int64
	// damage is the first fault that was found.
	damage error
}

// entry is a storage or a stream. A nil entry is an empty storage.
type entry struct {
	file *mscfb.File
	// children are keyed by their names in lower case, since case does not count.
	children map[string]*entry
}

func openCompoundFile(file io.ReaderAt, size int64) (*compoundFile, error) {
	f := &compoundFile{source: newSource(file, size), root: &entry{}, unread: size}
	directory, err := mscfb.New(f.source)
	if err != nil {
		return nil, fmt.Errorf("open the Outlook message: %w", err)
	}
	f.source.opened = true
	// mscfb lists each storage just before what is inside it.
	parents := []*entry{f.root}
	seen := make(map[*mscfb.File]bool, len(directory.File))
	for _, file := range directory.File {
		depth := len(file.Path)
		if seen[file] || depth >= len(parents) {
			return nil, errDirectoryLoop
		}
		seen[file] = true
		parents = append(parents[:depth+1], parents[depth].add(file))
	}
	return f, nil
}

func (f *compoundFile) close() { f.source.closed.Store(true) }

func (f *compoundFile) noteDamage(err error) {
	if f.damage == nil {
		f.damage = err
	}
}

// open returns the bytes of a stream. Each stream can be read only once.
func (f *compoundFile) open(stream *entry) io.Reader {
	if stream == nil {
		return strings.NewReader("")
	}
	return &streamReader{compound: f, stream: stream.file}
}

type streamReader struct {
	compound *compoundFile
	stream   *mscfb.File
	err      error
}

func (r *streamReader) Read(p []byte) (int, error) {
	// mscfb takes quadratic time over the sectors of a single read.
	const longestRead = 32 << 10
	if r.err != nil {
		return 0, r.err
	}
	n, err := r.stream.Read(p[:min(len(p), longestRead)])
	r.compound.unread -= int64(n)
	switch {
	case r.compound.unread < 0:
		n = 0
		r.err = errOverlap
	case err == nil || errors.Is(err, io.EOF):
		return n, err
	default:
		r.err = fmt.Errorf("read the Outlook message: %w", err)
	}
	r.compound.noteDamage(r.err)
	return n, r.err
}

func (e *entry) add(file *mscfb.File) *entry {
	if e.children == nil {
		e.children = map[string]*entry{}
	}
	child := &entry{file: file}
	e.children[strings.ToLower(file.Name)] = child
	return child
}

// child returns the entry with a name in lower case, or nil.
func (e *entry) child(name string) *entry {
	if e == nil {
		return nil
	}
	return e.children[name]
}

func (e *entry) has(name string) bool { return e.child(name) != nil }

// names returns the children's names that start with prefix, in order.
func (e *entry) names(prefix string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(e.children)), func(name string) bool { return !strings.HasPrefix(name, prefix) })
}
