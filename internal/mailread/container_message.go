package mailread

import (
	"errors"
	"io"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/outlook"
	"github.com/imaphook/imaphook/internal/mailread/spool"
)

// readAttachedMessage reads an .eml.
func readAttachedMessage(in inspector, _ *event.File, content io.Reader) (contents, error) {
	return readInnerMessage(in, mimeWrapper, content)
}

// readOutlookMessage reads a .msg.
func readOutlookMessage(in inspector, _ *event.File, content io.Reader) (contents, error) {
	converted, err := outlookToMIME(content)
	if err != nil {
		return contents{}, err
	}
	defer converted.Close()
	return readInnerMessage(in, outlookWrapper, &limitedReader{converted, &in.left.convertedBytes, errExpands})
}

// outlookToMIME converts a .msg to a MIME message. The caller closes the result.
func outlookToMIME(content io.Reader) (io.ReadCloser, error) {
	whole, err := spool.New(content)
	if err != nil {
		return nil, err
	}
	converted, err := outlook.ToMIME(whole, whole.Size(), toUTF8)
	if err != nil {
		return nil, errors.Join(err, whole.Close())
	}
	return readCloser{converted, func() error { return errors.Join(converted.Close(), whole.Close()) }}, nil
}

// readInnerMessage reads the MIME message that a wrapper has given.
func readInnerMessage(in inspector, wrapper string, message io.Reader) (found contents, err error) {
	m := newMessageReader(message, in, "")
	err = m.read()
	found.message = &m.whole
	for _, f := range Files(m.whole.Root) {
		// The step to a part undoes its transfer encoding, so only the further steps are kept.
		further := f.Encoding[strings.IndexByte(f.Encoding+" ", ' '):]
		f.Encoding = " " + step{wrapper: wrapper, section: f.Part}.String() + further
		f.Name = baseName(f.Name)
		found.files = append(found.files, clipped(f))
	}
	switch {
	case m.skipped != nil:
		return found, m.skipped
	case err == nil && m.whole.Encrypted && wrapper != signedWrapper:
		return found, errEncrypted
	case err == nil && m.partsLost:
		return found, errTooMany
	}
	return found, err
}
