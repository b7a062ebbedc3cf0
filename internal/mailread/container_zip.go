package mailread

import (
	"cmp"
	"errors"
	"io"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/spool"
	"github.com/imaphook/imaphook/internal/mailread/ziparchive"
)

// readZip reads a zip archive. A file that cannot be read does not keep the others from being listed.
func readZip(in inspector, _ *event.File, content io.Reader) (found contents, err error) {
	whole, err := spool.New(content)
	if err != nil {
		return found, err
	}
	defer whole.Close()
	members, skipped := ziparchive.List(whole, whole.Size())
	err = zipReason(skipped)
	for _, member := range members {
		failure := addZipped(&found, in, member, whole)
		err = cmp.Or(err, failure)
		if errors.Is(failure, errTooMany) {
			break
		}
	}
	return found, err
}

func addZipped(found *contents, in inspector, member ziparchive.File, archive io.ReaderAt) error {
	if member.Size > in.left.unpackedBytes {
		return errTooLarge
	}
	f := event.File{Name: toUTF8(member.Name, ""), Disposition: "attachment"}
	return found.add(in, f, step{offset: member.Offset, size: member.CompressedSize, coding: member.Method}, member.Open(archive))
}

func zipReason(skipped error) error {
	switch {
	case errors.Is(skipped, ziparchive.ErrEncrypted):
		return errEncrypted
	case errors.Is(skipped, ziparchive.ErrMethod):
		return errUnsupported
	case errors.Is(skipped, ziparchive.ErrTooManyFiles):
		return errTooMany
	}
	return skipped
}
