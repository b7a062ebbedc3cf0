package mailread

import (
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// leastEstimable is the encoded size below which padding and empty lines can
// put the estimate for base64 out by more than 2 %.
const leastEstimable = 2048

// Files lists the parts that declare a file name or are attachments, without
// their IDs. Attached messages are not looked into. In a tree that Read gave, a
// winmail.dat is followed by the files inside it.
func Files(root *Part) []event.File {
	var files []event.File
	walk(root, func(p, parent *Part, path []int) {
		name := p.fileName()
		if name == "" && p.Disposition != "attachment" && len(p.members) == 0 {
			return
		}
		file := event.File{
			Name:      name,
			Type:      keyword(p.Type),
			Size:      p.size(),
			Part:      section(path),
			Encoding:  keyword(p.Encoding),
			ContentID: messageID(toUTF8(p.ContentID, "")),
		}
		if !strings.Contains(file.Type, "/") {
			file.Type = "application/octet-stream"
		}
		file.Disposition = p.Disposition
		if p.Disposition != "" && p.Disposition != "inline" {
			file.Disposition = "attachment" // RFC 2183, section 2.8
		}
		related := parent != nil && parent.Type == "multipart/related"
		file.Embedded = file.ContentID != "" && (related || file.Disposition != "attachment") ||
			file.Disposition == "inline" && strings.HasPrefix(file.Type, "image/")
		files = appendMembers(append(files, file), file, p.members)
	})
	return files
}

// NeedsReading reports whether the server's description of a message is not
// enough: the message is a report or receipt or has a winmail.dat, the size of a
// file cannot be estimated, or the structure or a file name looks damaged.
func NeedsReading(root *Part) bool {
	needed := root == nil || root.Type == "multipart/report"
	complete := walk(root, func(p, parent *Part, _ []int) {
		// Dovecot ends a multipart with an empty part if it misread the boundary.
		hollow := parent != nil && p == &parent.Children[len(parent.Children)-1] && p.Size == 0
		needed = needed || hollow || p.needsReading()
	})
	return needed || !complete
}

func (p *Part) needsReading() bool {
	kind, subtype, _ := strings.Cut(p.Type, "/")
	if kind == "" || subtype == "" || kind == "multipart" || p.Size < 0 || p.isReport() || p.isWinmail() {
		return true
	}
	name := p.fileName()
	if name == "" && p.Disposition != "attachment" {
		// Servers drop a parameter that they cannot parse, so this may have had a name.
		return kind != "text" && kind != "message" && p.ContentID == "" && !strings.HasPrefix(subtype, "pgp-")
	}
	if looksMangled(name) && (name != "" || kind != "message") {
		return true
	}
	encoding := parseEncoding(p.Encoding)
	return encoding != identity && (encoding != base64Encoding || p.Size < leastEstimable)
}

// looksMangled spots a name that was cut before its extension, as servers do at
// an unquoted space, or that did not decode.
func looksMangled(name string) bool {
	const longestExtension = len(".numbers")
	dot := strings.LastIndexByte(name, '.')
	return dot < 0 || len(name)-dot > longestExtension || !strings.ContainsFunc(name[dot:], func(r rune) bool { return r >= 'A' }) ||
		strings.Contains(name, "=?") || strings.Contains(name, replacement)
}

func (p *Part) fileName() string {
	if name := textParam(p.DispositionParams, "filename"); name != "" {
		return name
	}
	return textParam(p.Params, "name")
}

func (p *Part) isFile() bool { return p.Disposition == "attachment" || p.fileName() != "" }

// size is the decoded size, or an estimate of it.
func (p *Part) size() int64 {
	if p.measured {
		return p.decodedSize
	}
	if encoding := parseEncoding(p.Encoding); encoding == identity || encoding == quotedPrintable {
		return max(p.Size, 0)
	}
	// Line ends take from none to 3.2 % of base64 (lines of 60). Allowing 1.8 %
	// is within 2 % of both.
	return int64(float64(max(p.Size, 0))*0.75*0.982 + 0.5)
}

// walk visits the leaves in order, each with its IMAP section. It reports
// whether the limits let it see them all.
func walk(root *Part, visit func(p, parent *Part, path []int)) (complete bool) {
	if root == nil {
		return true
	}
	w := walker{visit: visit, complete: true}
	path := make([]int, 0, 4)
	if len(root.Children) == 0 {
		visit(root, nil, append(path, 1))
	}
	w.children(root, path)
	return w.complete
}

type walker struct {
	visit    func(p, parent *Part, path []int)
	parts    int
	complete bool
}

func (w *walker) children(parent *Part, path []int) {
	for i := range parent.Children {
		w.parts++
		if w.parts > MaxParts || len(path) >= MaxDepth {
			w.complete = false
			return
		}
		if p := &parent.Children[i]; len(p.Children) > 0 {
			w.children(p, append(path, i+1))
		} else {
			w.visit(p, parent, append(path, i+1))
		}
	}
}

func section(path []int) string {
	if len(path) == 0 {
		return "1"
	}
	text := make([]byte, 0, 16)
	for _, number := range path {
		text = strconv.AppendInt(append(text, '.'), int64(number), 10)
	}
	return string(text[1:])
}
