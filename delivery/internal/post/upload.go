package post

import (
	"bufio"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/delivery/internal/format"
)

// slowestUpload is the lowest rate, in bytes a second, at which a streamed body is expected to be sent.
const slowestUpload = 512 << 10

// upload turns a format.Stream, which writes itself, into the readers that an HTTP client wants.
type upload struct {
	stream *format.Stream
	err    atomic.Pointer[error]
}

// extraTime is how much the size of the body adds to the attempt's timeout.
func (u *upload) extraTime() time.Duration {
	return time.Duration(u.stream.Length/slowestUpload) * time.Second
}

// failure returns the error with which the stream failed while it was being sent, or nil.
func (u *upload) failure() error {
	if err := u.err.Load(); err != nil {
		return *err
	}
	return nil
}

// open returns a new reader of the whole body. The client closes it, which ends its writer.
func (u *upload) open() (io.Reader, error) {
	reader, writer := io.Pipe()
	start := sync.OnceFunc(func() { go u.writeTo(writer) })
	return &uploadReader{PipeReader: reader, length: u.stream.Length, start: start}, nil
}

func (u *upload) writeTo(pipe *io.PipeWriter) {
	buffered := bufio.NewWriterSize(pipe, 32<<10)
	err := u.stream.Write(buffered)
	if err == nil {
		err = buffered.Flush()
	}
	if err != nil && !errors.Is(err, io.ErrClosedPipe) {
		u.err.Store(&err)
	}
	_ = pipe.CloseWithError(err) // It never fails.
}

// uploadReader starts its writer only at the first Read, because retryablehttp also opens
// a reader just to ask for its length.
type uploadReader struct {
	*io.PipeReader
	length int
	start  func()
}

func (r *uploadReader) Len() int { return r.length }

func (r *uploadReader) Read(p []byte) (int, error) {
	r.start()
	return r.PipeReader.Read(p)
}
