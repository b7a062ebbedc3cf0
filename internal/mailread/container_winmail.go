package mailread

import (
	"cmp"
	"io"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/spool"
	"github.com/imaphook/imaphook/internal/mailread/tnef"
)

func (p *Part) isWinmail() bool {
	return p.Type == "application/ms-tnef" || p.Type == "application/vnd.ms-tnef" || strings.EqualFold(p.fileName(), "winmail.dat")
}

// readWinmail reads a winmail.dat. That takes a spool, because a file's name follows its bytes.
func readWinmail(in inspector, _ *event.File, content io.Reader) (found contents, err error) {
	whole, err := spool.New(content)
	if err != nil {
		return found, err
	}
	defer whole.Close()
	listed, complete := tnef.Read(whole, tnef.Limits{Files: maxInnerFiles + 1}, toUTF8)
	// The body is read apart, since a fault in it matters only if it is shown.
	found.message = bodyOfWinmail(io.NewSectionReader(whole, 0, whole.Size()))
	for _, member := range listed.Files {
		place := step{offset: member.Offset, size: member.Size}
		if err := found.add(in, fileOfWinmail(member), place, io.NewSectionReader(whole, member.Offset, member.Size)); err != nil {
			return found, err
		}
	}
	if !complete {
		return found, errDamaged
	}
	return found, nil
}

func fileOfWinmail(member tnef.File) event.File {
	f := event.File{Name: member.Name, Type: keyword(member.Type), Disposition: "attachment", ContentID: messageID(oneLine(member.ContentID))}
	if member.Message {
		f.Type = "application/ms-tnef"
	}
	f.Embedded = member.Inline && f.ContentID != ""
	if f.Embedded {
		f.Disposition = "inline"
	}
	return f
}

// bodyOfWinmail returns the body as a message of one part, or nil if there is none.
func bodyOfWinmail(winmail io.Reader) *Whole {
	listed, complete := tnef.Read(winmail, tnef.Limits{Files: maxInnerFiles, Body: MaxBody}, toUTF8)
	body := event.Body{Type: "text/html", Part: section(nil), Content: cmp.Or(listed.HTML, listed.Text)}
	if listed.HTML == "" {
		body.Type = "text/plain"
	}
	if strings.TrimSpace(body.Content) == "" {
		return nil
	}
	return &Whole{Root: &Part{Type: body.Type}, Bodies: []event.Body{body}, Truncated: !complete}
}
