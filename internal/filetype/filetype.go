// Package filetype tells a file's media type from what is declared of it, from its name and
// from its first bytes. It does no I/O, and gives the same answers on every machine.
package filetype

import (
	"bytes"
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/gabriel-vasile/mimetype"

	"github.com/imaphook/imaphook/event"
)

// Unknown is the type of a file about which nothing is known.
const Unknown = "application/octet-stream"

const pdf = "application/pdf"

// HeadSize is how many of a file's first bytes Detect looks at.
const HeadSize = 3072

// byExtension stands in for the table of package mime, whose answers differ between machines.
var byExtension = map[string]string{
	".pdf": "application/pdf", ".xml": "application/xml", ".rtf": "application/rtf", ".json": "application/json",
	".txt": "text/plain", ".csv": "text/csv", ".htm": "text/html", ".html": "text/html", ".ics": "text/calendar",
	".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".png": "image/png", ".gif": "image/gif", ".tif": "image/tiff", ".tiff": "image/tiff",
	".doc": "application/msword", ".xls": "application/vnd.ms-excel", ".ppt": "application/vnd.ms-powerpoint",
	".docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
	".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
	".pptx": "application/vnd.openxmlformats-officedocument.presentationml.presentation",
	".odt":  "application/vnd.oasis.opendocument.text", ".ods": "application/vnd.oasis.opendocument.spreadsheet",
	".eml": "message/rfc822", ".msg": "application/vnd.ms-outlook",
	".zip": "application/zip", ".7z": "application/x-7z-compressed", ".rar": "application/vnd.rar",
}

// OfName returns the type that a name's extension stands for, or Unknown.
func OfName(name string) string {
	return cmp.Or(byExtension[strings.ToLower(path.Ext(name))], Unknown)
}

// Of returns the type by which a file is filtered.
func Of(f *event.File) string { return cmp.Or(f.DetectedType, f.Type) }

// uninformative are the subtypes that senders give to any file.
var uninformative = []string{
	"octet-stream", "octetstream", "octet_stream", "binary", "base64", "unknown", "download", "force-download", "save", "save-as", "attachment", "file", "*",
}

// SaysNothing reports whether a file's declared type leaves open what it is.
func SaysNothing(f *event.File) bool {
	if f.Type == "text/plain" {
		// This is the default where no type is declared, so it proves nothing against the name.
		named := OfName(f.Name)
		return named != Unknown && !strings.HasPrefix(named, "text/")
	}
	_, subtype, _ := strings.Cut(f.Type, "/")
	return slices.Contains(uninformative, strings.TrimPrefix(subtype, "x-"))
}

// Detect returns the type of a file that starts with head. Where the bytes show only a family
// of formats, as with the zip of a Word document, the name may choose among them.
func Detect(name string, head []byte) string {
	if len(head) == 0 {
		return Unknown
	}
	named := OfName(name)
	// Package mimetype takes anything for a PDF that has this mark near its start, as a container
	// may have. So it is shown only what comes before the mark.
	before, _, hasMark := bytes.Cut(head, []byte("%PDF-"))
	detected, _, _ := strings.Cut(mimetype.Detect(before).String(), ";")
	// PDF readers accept other bytes before the mark, and some programs write them.
	isBlank := len(bytes.TrimLeft(before, " \t\r\n\x00\uFEFF")) == 0
	if hasMark && (isBlank || detected == Unknown || named == pdf && strings.HasPrefix(detected, "text/")) {
		return pdf
	}
	for t := mimetype.Lookup(named); t != nil && detected != Unknown; t = t.Parent() {
		if t.Is(detected) {
			return named
		}
	}
	return detected
}

// misspelt has the types that mail programs write and that package mimetype does not know.
var misspelt = map[string]string{
	"image/jpg": "image/jpeg", "image/pjpeg": "image/jpeg", "image/x-png": "image/png",
	"application/acrobat": "application/pdf", "application/vnd.pdf": "application/pdf", "text/pdf": "application/pdf", "image/pdf": "application/pdf",
	"application/csv": "text/csv", "text/comma-separated-values": "text/csv",
	"application/x-zip-compressed": "application/zip", "application/zip-compressed": "application/zip",
	"application/vnd.ms-tnef": "application/ms-tnef", "application/x-pkcs7-mime": "application/pkcs7-mime", "message/global": "message/rfc822",
}

// Canonical returns one spelling for all the names of a type, such as application/pdf for
// application/x-pdf.
func Canonical(mediaType string) string {
	if usual, ok := misspelt[mediaType]; ok {
		return usual
	}
	if known := mimetype.Lookup(mediaType); known != nil {
		return known.String()
	}
	return mediaType
}

// Extension returns the usual extension of a type, with its dot, or "" if it has none.
func Extension(mediaType string) string {
	if known := mimetype.Lookup(Canonical(mediaType)); known != nil {
		return known.Extension()
	}
	return ""
}
