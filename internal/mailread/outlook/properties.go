package outlook

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"strconv"

	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

// These are the names of streams and storages, in lower case ([MS-OXMSG], section 2.2).
const (
	propertiesName   = "__properties_version1.0"
	valuePrefix      = "__substg1.0_"
	recipientPrefix  = "__recip_version1.0_#"
	attachmentPrefix = "__attach_version1.0_#"
	attachDataName   = valuePrefix + "37010102"
	attachObjectName = valuePrefix + "3701000d"
)

// The stream of properties starts with a header, whose size depends on its owner
// ([MS-OXMSG], section 2.4.1).
const (
	topHeaderSize      = 32
	embeddedHeaderSize = 24
	childHeaderSize    = 8
)

// load reads the properties of a storage. Values of a fixed size are in one stream,
// and every other value has a stream that is named for its id and type.
func (c *converter) load(into *mapi.Object, storage *entry, headerSize int) {
	c.loadFixed(into, storage.child(propertiesName), headerSize)
	for _, name := range storage.names(valuePrefix) {
		tag, err := strconv.ParseUint(name[len(valuePrefix):], 16, 32)
		if id := mapi.ID(tag >> 16); err == nil && into.Wants(id) {
			into.Load(id, mapi.Type(tag), c.file.open(storage.child(name)))
		}
	}
}

func (c *converter) loadFixed(into *mapi.Object, stream *entry, headerSize int) {
	in := bufio.NewReaderSize(c.file.open(stream), smallestSector)
	_, _ = in.Discard(headerSize)
	// A record is the type, the id, four bytes of flags and the value.
	var record [16]byte
	for {
		// The compound file notes any failure as damage.
		if _, err := io.ReadFull(in, record[:]); err != nil {
			return
		}
		kind := mapi.Type(binary.LittleEndian.Uint16(record[:]))
		if kind == mapi.TypeInteger32 || kind == mapi.TypeTime {
			into.Load(mapi.ID(binary.LittleEndian.Uint16(record[2:])), kind, bytes.NewReader(record[8:]))
		}
	}
}

// readChild reads the properties of a recipient or an attachment.
func (c *converter) readChild(m *message, storage *entry) *mapi.Object {
	child := &mapi.Object{ToUTF8: c.toUTF8, Charset: m.Charset}
	c.load(child, storage, childHeaderSize)
	return child
}
