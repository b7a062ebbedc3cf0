package sqldb

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
)

// walDamaged reports whether SQLite will drop commits that a write-ahead log
// holds. A crash can leave the last commit incomplete. That is not damage, because the
// write never returned. The layout is in sqlite.org/fileformat2.html, section 4.
func walDamaged(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false // SQLite will report this when it opens the log.
	}
	defer file.Close()
	var (
		in     = bufio.NewReaderSize(file, 64<<10)
		header [32]byte
		sum    walChecksum
	)
	if _, err := io.ReadFull(in, header[:]); err != nil {
		return !errors.Is(err, io.EOF)
	}
	magic, pageSize := binary.BigEndian.Uint32(header[:]), binary.BigEndian.Uint32(header[8:])
	sum.bigEndian = magic&1 == 1
	sum.add(header[:24])
	if magic&^1 != 0x377f0682 || pageSize > 1<<16 || !sum.equals(header[24:]) {
		return true
	}
	broken, dropped := false, 0
	for frame := make([]byte, 24+pageSize); dropped < 2; {
		if _, err := io.ReadFull(in, frame); err != nil {
			return false
		}
		current := bytes.Equal(frame[8:16], header[16:24]) // Other frames are left from before a checkpoint.
		if !broken {
			sum.add(frame[:8])
			sum.add(frame[24:])
			broken = !current || !sum.equals(frame[16:24])
		}
		if broken && current && binary.BigEndian.Uint32(frame[4:]) != 0 {
			dropped++
		}
	}
	return true
}

type walChecksum struct {
	bigEndian bool
	a, b      uint32
}

func (s *walChecksum) add(data []byte) {
	for ; len(data) >= 8; data = data[8:] {
		x, y := binary.LittleEndian.Uint32(data), binary.LittleEndian.Uint32(data[4:])
		if s.bigEndian {
			x, y = binary.BigEndian.Uint32(data), binary.BigEndian.Uint32(data[4:])
		}
		s.a += x + s.b
		s.b += y + s.a
	}
}

func (s *walChecksum) equals(stored []byte) bool {
	return s.a == binary.BigEndian.Uint32(stored) && s.b == binary.BigEndian.Uint32(stored[4:])
}
