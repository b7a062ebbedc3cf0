package mailread

import (
	"cmp"
	"fmt"
	"io"
	"path"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/tnef"
)

func (p *Part) isWinmail() bool {
	return p.Type == "application/ms-tnef" || p.Type == "application/vnd.ms-tnef" || strings.EqualFold(p.fileName(), "winmail.dat")
}

// appendMembers lists the files inside a winmail.dat. Each one's Encoding says
// where its bytes are, so that Transfer gets them from the container's part.
func appendMembers(files []event.File, container event.File, members []tnef.File) []event.File {
	for _, member := range members {
		file := event.File{
			Name:        oneLine(member.Name),
			Type:        keyword(member.Type),
			Size:        member.Size,
			Part:        container.Part,
			Encoding:    fmt.Sprintf("%s %d+%d", container.Encoding, member.Offset, member.Size),
			Disposition: "attachment",
			ContentID:   messageID(oneLine(member.ContentID)),
		}
		if !strings.Contains(file.Type, "/") {
			file.Type = cmp.Or(typesByExtension[strings.ToLower(path.Ext(file.Name))], "application/octet-stream")
		}
		if file.Embedded = member.Inline && file.ContentID != ""; file.Embedded {
			file.Disposition = "inline"
		}
		files = append(files, file)
	}
	return files
}

// typesByExtension stands in for package mime's, whose answers differ between machines.
var typesByExtension = map[string]string{
	".pdf": "application/pdf", ".zip": "application/zip", ".xml": "application/xml", ".rtf": "application/rtf",
	".txt": "text/plain", ".csv": "text/csv", ".htm": "text/html", ".html": "text/html", ".ics": "text/calendar",
	".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".png": "image/png", ".gif": "image/gif", ".tif": "image/tiff", ".tiff": "image/tiff",
	".doc": "application/msword", ".xls": "application/vnd.ms-excel", ".ppt": "application/vnd.ms-powerpoint", ".eml": "message/rfc822",
	".docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
	".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
	".pptx": "application/vnd.openxmlformats-officedocument.presentationml.presentation",
}

// span is a range of a part's decoded bytes.
type span struct{ offset, size int64 }

// cutSpan takes apart the Encoding of a file inside a winmail.dat.
func cutSpan(encoding string) (outer string, s span, ok bool) {
	outer, rest, _ := strings.Cut(encoding, " ")
	first, second, ok := strings.Cut(rest, "+")
	if !ok {
		return encoding, s, false
	}
	offset, offsetErr := strconv.ParseUint(first, 10, 63)
	size, sizeErr := strconv.ParseUint(second, 10, 63)
	return outer, span{int64(offset), int64(size)}, offsetErr == nil && sizeErr == nil
}

func (s span) of(r io.Reader) io.Reader { return io.LimitReader(&skipper{r, s.offset}, s.size) }

// skipper passes over some bytes before its first read.
type skipper struct {
	r    io.Reader
	skip int64
}

func (s *skipper) Read(p []byte) (int, error) {
	if s.skip > 0 {
		skipped, err := io.CopyN(io.Discard, s.r, s.skip)
		s.skip -= skipped
		if err != nil {
			return 0, err
		}
	}
	return s.r.Read(p)
}
