package mailread

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filetype"
	"github.com/imaphook/imaphook/internal/mailread/calendar"
)

// leastEstimable is the encoded size below which padding and empty lines can
// put the estimate for base64 out by more than 2 %.
const leastEstimable = 2048

// Files lists, without their IDs, the parts that a person would see as files. In a tree that
// Read gave, each part is followed by the files that were found inside it.
func Files(root *Part) []event.File {
	var files []event.File
	namedMessage := false
	walk(root, func(p, parent *Part, path []int) {
		found := cmp.Or(p.found, &findings{})
		isFile := p.isDeclaredFile() || p.isNamelessFile(parent)
		if found.skipped || !isFile && (p.returned || len(found.inside) == 0) {
			return
		}
		var file event.File
		if found.file != nil {
			file = *found.file
		} else {
			file = p.asFile()
		}
		file.Part = section(path)
		related := parent != nil && parent.Type == "multipart/related"
		isImage := strings.HasPrefix(file.Type, "image/")
		file.Embedded = file.ContentID != "" && (related || file.Disposition != "attachment") || file.Disposition == "inline" && isImage
		if file.Name == "" {
			file.Name, file.NameGenerated = generatedName(&file, file.Part), true
		}
		if file.NameGenerated && file.Type == "message/rfc822" && !namedMessage {
			file.Name, namedMessage = "message.eml", true
		}
		if p.returned {
			file.Unopened = ""
			files = append(files, file)
			return
		}
		if !p.isText() {
			files = append(files, file)
		}
		files = appendInside(files, &file, found.inside)
	})
	return files
}

// asFile describes a part by its own header.
func (p *Part) asFile() event.File {
	file := event.File{
		Name:        p.fileName(),
		Type:        keyword(p.Type),
		Size:        p.estimatedSize(),
		Encoding:    keyword(p.Encoding),
		Disposition: p.Disposition,
		ContentID:   messageID(toUTF8(p.ContentID, "")),
	}
	if !strings.Contains(file.Type, "/") {
		file.Type = filetype.Unknown
	}
	if p.Disposition != "" && p.Disposition != "inline" {
		file.Disposition = "attachment" // RFC 2183, section 2.8
	}
	return file
}

// isNamelessFile reports whether a part that does not call itself a file is shown as one.
func (p *Part) isNamelessFile(parent *Part) bool {
	if parent != nil && slices.Contains([]string{"multipart/alternative", "multipart/report", "multipart/encrypted"}, parent.Type) {
		return false
	}
	switch p.Type {
	case "text/plain", "text/html", "application/pgp-signature", "application/pgp-encrypted", "application/applefile", "message/external-body":
		return false
	}
	isInvitation := p.isCalendar() && (parent == nil || calendar.IsScheduling(p.calendarMethod()))
	return p.Size > 0 && !p.returned && !p.isMultipart() && !p.isReport() && !isInvitation
}

// generatedName makes a name such as "image-1.2.png" from a file's type and its place.
func generatedName(f *event.File, place string) string {
	mediaType := filetype.Canonical(filetype.Of(f))
	kind, _, _ := strings.Cut(mediaType, "/")
	extension := ".bin"
	switch kind {
	case "text", "message":
		extension = ".txt"
	case "image", "audio", "video":
	default:
		kind = "document"
	}
	return kind + "-" + place + cmp.Or(filetype.Extension(mediaType), extension)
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

func (p *Part) isDeclaredFile() bool { return p.Disposition == "attachment" || p.fileName() != "" }

// estimatedSize is the decoded size, as far as the encoded one tells it.
func (p *Part) estimatedSize() int64 {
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
