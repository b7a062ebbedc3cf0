package filetype

import (
	"path"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// Container is a kind of file that holds other files.
type Container int

// The containers.
const (
	NoContainer Container = iota
	Winmail
	// SMIME is a CMS structure, which is either signed or encrypted.
	SMIME
	Message
	OutlookMessage
	Zip
	// OtherArchive is one for which there is no reader, such as 7z.
	OtherArchive
)

// NeedsUnpack reports whether the container is opened only for a webhook with unpack. Mail
// programs open the others without being asked.
func (c Container) NeedsUnpack() bool { return c != NoContainer && c != Winmail && c != SMIME }

// IsMessage reports whether the container is an attached message, in either format.
func (c Container) IsMessage() bool { return c == Message || c == OutlookMessage }

var containers = map[string]Container{
	"application/ms-tnef":         Winmail,
	"application/pkcs7-mime":      SMIME,
	"message/rfc822":              Message,
	"application/vnd.ms-outlook":  OutlookMessage,
	"application/zip":             Zip,
	"application/x-7z-compressed": OtherArchive,
	"application/vnd.rar":         OtherArchive,
}

// ContainerOf says which container a file is, by its type or else by its name.
func ContainerOf(f *event.File) Container {
	switch {
	case strings.EqualFold(f.Name, "winmail.dat"):
		return Winmail
	case strings.EqualFold(path.Ext(f.Name), ".p7m"):
		return SMIME
	}
	named := OfName(f.Name)
	typed := containers[Canonical(Of(f))]
	switch {
	case typed == Zip && f.DetectedType == "" && named != Unknown && containers[named] == NoContainer:
		return NoContainer // Some programs declare every office document as a zip.
	case typed != NoContainer:
		return typed
	case containers[named] == Zip, f.DetectedType == "", f.DetectedType == Unknown:
		return containers[named]
	case containers[named] == Message && strings.HasPrefix(f.DetectedType, "text/"):
		return Message // A header can be too unusual to be detected.
	}
	return NoContainer
}
