// Package outlook converts an Outlook .msg file ([MS-OXMSG]) to a MIME message, so
// that whatever reads an .eml file can read it too.
//
// The result is always multipart/mixed. Part 1 is the body, and part n+1 is
// attachment n, even if that attachment has no bytes to give. This numbering is
// fixed and must never change, because users' databases store part numbers.
//
// The same file always gives the same bytes. Attachments are streamed, and memory
// does not grow with their size.
package outlook

import (
	"bufio"
	"cmp"
	"errors"
	"io"
)

const (
	// maxBody bounds the text and the HTML of a message, in bytes. Longer ones are cut.
	maxBody = 1 << 20
	// maxDepth is how deeply embedded messages are converted.
	maxDepth = 8
)

var (
	errNotMessage = errors.New("the file is not an Outlook message")
	errTooDeep    = errors.New("the Outlook message has messages embedded too deeply")
	errBadRTF     = errors.New("the body of the Outlook message is damaged")
)

// ToMIME returns the message in file as an RFC 5322 message with CRLF line ends.
// toUTF8 converts text from a charset.
//
// If an attachment is damaged, the result stops inside that attachment and Read
// returns an error. After any other damage, the result goes on to its end, and Read
// then returns an error in place of io.EOF.
//
// The caller must close the result. Once Close has returned, file is no longer read.
func ToMIME(file io.ReaderAt, size int64, toUTF8 func(text, charset string) string) (io.ReadCloser, error) {
	compound, err := openCompoundFile(file, size)
	if err != nil {
		return nil, err
	}
	if !compound.root.has(propertiesName) {
		return nil, errNotMessage
	}
	r, w := io.Pipe()
	result := &conversion{PipeReader: r, file: compound, done: make(chan struct{})}
	go func() {
		defer close(result.done)
		c := converter{file: compound, toUTF8: toUTF8}
		out := bufio.NewWriterSize(w, 32<<10)
		err := c.writeMessage(out, c.readMessage(compound.root, nil))
		w.CloseWithError(cmp.Or(err, out.Flush(), compound.damage))
	}()
	return result, nil
}

// converter writes the messages of one file.
type converter struct {
	file   *compoundFile
	toUTF8 func(text, charset string) string
}

// conversion is the reading end of a converter that runs in its own goroutine.
type conversion struct {
	*io.PipeReader
	file *compoundFile
	done chan struct{}
}

func (c *conversion) Close() error {
	c.file.close()
	err := c.PipeReader.Close()
	<-c.done
	return err
}
