package db

import (
	"bufio"
	"bytes"
	"context"
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
)

// SQLite takes an empty file for a new store, and drops or applies a write-ahead
// log without a word. So the files are looked at before it is given them. The
// store's own file is never opened here: closing it would drop SQLite's locks.

func walFile(path string) string { return path + "-wal" }

// fileSize returns -1 for a file that is not there.
func fileSize(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return -1
	}
	return info.Size()
}

// refuseEmptied is for a file that holds no store. It fails if the files beside
// it show that it once did.
func refuseEmptied(path string) error {
	for _, witness := range [...]string{KeyFile(path), walFile(path)} {
		if fileSize(witness) > 0 && (witness == KeyFile(path) || fileSize(path) == 0) {
			return fmt.Errorf("%s is empty, though %s shows that it held a store; restore a backup, "+
				"or delete the empty file to start afresh, which skips the mail that came meanwhile", path, witness)
		}
	}
	return nil
}

// inspectFiles refuses files that opening would destroy, and returns a warning
// if something has been lost already.
func inspectFiles(ctx context.Context, path string) (warning string, err error) {
	const afresh = "so a new store is made, and mail that came before now is not announced; if there was a store, stop imaphook and restore a backup"
	const rewound = "so the store's latest changes may be lost, and mail may be announced again under new event ids; check the disk, and never delete that file"
	switch size, wal := fileSize(path), fileSize(walFile(path)); {
	case size == 0:
		return fmt.Sprintf("%s is empty, %s", path, afresh), refuseEmptied(path)
	case size < 0 && (wal > 0 || fileSize(KeyFile(path)) > 0):
		return fmt.Sprintf("%s is missing beside its key or log, %s", path, afresh), nil
	case size < 0:
		return "", nil
	case wal < 0 && fileSize(path+"-shm") > 0:
		return fmt.Sprintf("%s is missing, %s", walFile(path), rewound), nil
	case wal <= 0:
		return "", nil
	case isBackup(ctx, path):
		return "", fmt.Errorf("%s is a restored backup, and %s belongs to the store that it replaced; delete that file and %s-shm",
			path, walFile(path), path)
	case walDamaged(walFile(path)):
		return fmt.Sprintf("%s is damaged, %s", walFile(path), rewound), nil
	}
	return "", nil
}

func openFile(path string, settings url.Values) (*sql.DB, error) {
	return sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: settings.Encode()}).String())
}

// isBackup reports whether a file has never had a write-ahead log, as byte 18 of
// its header tells. In doubt it says no.
func isBackup(ctx context.Context, path string) bool {
	file, err := openFile(path, url.Values{"immutable": {"1"}, "mode": {"ro"}})
	if err != nil {
		return false
	}
	defer file.Close()
	var page []byte
	err = file.QueryRowContext(ctx, `SELECT data FROM sqlite_dbpage WHERE pgno = 1`).Scan(&page)
	return err == nil && len(page) > 18 && page[18] == 1
}

// walDamaged reports whether SQLite will drop commits that a write-ahead log
// holds. A crash can tear the last one, which had not been answered; that is no
// damage. The layout is in sqlite.org/fileformat2.html, section 4.
func walDamaged(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false // SQLite will say why.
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

// watchFiles returns a check that a store and its log are still the files that
// are open now. Writes to a file that was deleted would succeed, and be lost.
func watchFiles(path string) (check func() error) {
	store, _ := os.Stat(path)
	wal, _ := os.Stat(walFile(path)) // It lies elsewhere if path is a symbolic link.
	return func() error {
		for name, opened := range map[string]os.FileInfo{path: store, walFile(path): wal} {
			now, err := os.Stat(name)
			if opened != nil && (errors.Is(err, os.ErrNotExist) || err == nil && (!os.SameFile(opened, now) || name == path && now.Size() == 0)) {
				return dbError(damage(name + " was deleted, emptied or replaced while in use"))
			}
		}
		return nil
	}
}

// checkPages reads every page of a file, and fails if one is damaged.
func checkPages(ctx context.Context, file *sql.DB) error {
	var verdict string
	if err := file.QueryRowContext(ctx, `PRAGMA quick_check(1)`).Scan(&verdict); err != nil || verdict == "ok" {
		return dbError(err)
	}
	return dbError(damage(fmt.Sprintf("the file is malformed (%.200q)", verdict)))
}

// maxVerified is the largest file that Verify reads.
const maxVerified = 256 << 20

// Verify looks for damage in a SQLite store of up to 256 MiB, and makes it the
// store's Fault. In other stores, damage is found when a read or write meets it.
func (s *Store) Verify(ctx context.Context) error {
	file, ok := s.engine.(*sqlite)
	if !ok || fileSize(file.path) > maxVerified {
		return nil
	}
	err := checkPages(ctx, file.readers)
	s.faults.noteDamage(err)
	return err
}
