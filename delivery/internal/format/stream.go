package format

import "io"

// Stream is a body that is too large to hold in memory. Its length and signatures go in
// headers, ahead of it, so it is written twice: once by NewStream, and again to be sent.
type Stream struct {
	// Write writes the whole body, with the same bytes on every call.
	Write  func(io.Writer) error
	Length int
	// Signatures are the entries of the webhook-signature header, one for each key.
	Signatures []string
}

// NewStream calls write once, to measure the body and to sign it with each key.
// Its error is that of write.
func NewStream(write func(io.Writer) error, keys [][]byte, id, timestamp string) (*Stream, error) {
	var length ByteCounter
	writers := []io.Writer{&length}
	signers := make([]Signer, len(keys))
	for i, key := range keys {
		signers[i] = NewSigner(key, id, timestamp)
		writers = append(writers, signers[i])
	}
	if err := write(io.MultiWriter(writers...)); err != nil {
		return nil, err
	}
	s := &Stream{Write: write, Length: int(length)}
	for _, signer := range signers {
		s.Signatures = append(s.Signatures, signer.Signature())
	}
	return s, nil
}

// ByteCounter is a writer that counts bytes and discards them.
type ByteCounter int

func (n *ByteCounter) Write(p []byte) (int, error) {
	*n += ByteCounter(len(p))
	return len(p), nil
}
