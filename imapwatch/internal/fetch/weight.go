package fetch

import (
	"bytes"
	"strings"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/mailread"
)

// weightOf estimates the bytes that a described message takes until it is committed.
func weightOf(m *client.Message) int64 {
	const perMessage, perAddress, perLine = 1024, 100, 48
	addresses := bytes.Count(m.Header, []byte("@")) + bytes.Count(m.Header, []byte(","))
	lines := bytes.Count(m.Header, []byte("\n"))
	return int64(perMessage+3*len(m.Header)+perAddress*addresses+perLine*lines) + weightOfParts(m.Structure)
}

func weightOfParts(p *mailread.Part) (weight int64) {
	const perPart, perParam = 256, 32
	if p == nil {
		return 0
	}
	for _, params := range [...][]mailread.Param{p.Params, p.DispositionParams} {
		for _, param := range params {
			weight += int64(perParam + 3*len(param.Value))
		}
	}
	for i := range p.Children {
		weight += weightOfParts(&p.Children[i])
	}
	return weight + perPart
}

// contentWeight adds up the bytes that reading a batch's content involves.
type contentWeight struct {
	text, toParse, toCopy int64
	// unpacks is set if containers may be opened. That is done for one message at a time.
	unpacks bool
}

// inMemory estimates how many of them are held at once. Text is held as fetched and as
// decoded, and twice that with its cleaned content. Whole messages pass a chunk at a time.
func (w contentWeight) inMemory(withContent bool) int64 {
	text := 2 * w.text
	if withContent {
		text *= 2
	}
	weight := text + 3*min(w.toParse, ChunkSize) + min(w.toCopy, ChunkSize+ChunkSize/4)
	if w.unpacks {
		weight += unpackingWeight
	}
	return weight
}

// unpackingWeight allows for the directories, decompressors and spools of open containers.
const unpackingWeight = 3 << 20

// weightOfFindings estimates what reading a message has added beyond what its size let expect.
// A small container can hold many files, and much text.
func weightOfFindings(m *message) (weight int64) {
	const perFile, textCopies = 512, 4
	for i := range m.Files {
		if f := &m.Files[i]; strings.Contains(f.Encoding, " ") {
			weight += int64(perFile + 3*(len(f.Name)+len(f.Type)+len(f.ContentID)+len(f.Encoding)))
		}
	}
	text := 0
	for _, body := range m.Details.Bodies {
		text += len(body.Content)
	}
	if content := m.Details.Content; content != nil && content.Forwarded != nil {
		text += len(content.Forwarded.Text) + len(content.Forwarded.Subject)
	}
	return weight + textCopies*max(int64(text)-2*m.Size, 0)
}
