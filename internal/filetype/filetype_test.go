package filetype

import (
	"testing"

	"github.com/imaphook/imaphook/event"
)

func TestDetect(t *testing.T) {
	for _, c := range []struct{ name, head, want string }{
		{"scan.dat", "%PDF-1.4", "application/pdf"},
		{"bill.pdf", "Content-Length: 9\r\n\r\n%PDF-1.4", "application/pdf"},
		{"scan", "\uFEFF\r\n%PDF-1.4", "application/pdf"},
		{"notes", "A PDF starts with %PDF-1.4", "text/plain"},
		{"bill.msg", "\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\x00%PDF-1.4", "application/vnd.ms-outlook"},
		{"bill.pdf", "\x00\x01\x02", Unknown},
		{"bill.pdf", "<html><body>Log in", "text/html"},
		{"one line.csv", "a", "text/csv"},
		{"offer.docx", "PK\x03\x04", OfName(".docx")},
		{"empty.pdf", "", Unknown},
	} {
		if got := Detect(c.name, []byte(c.head)); got != c.want {
			t.Errorf("%s with %q is %s, want %s", c.name, c.head, got, c.want)
		}
	}
}

func TestSaysNothing(t *testing.T) {
	for file, want := range map[event.File]bool{
		{Type: "binary/octet-stream"}:           true,
		{Type: "application/x-download"}:        true,
		{Type: "text/plain", Name: "bill.pdf"}:  true,
		{Type: "text/plain", Name: "bills.csv"}: false,
		{Type: "image/png", Name: "bill.pdf"}:   false,
	} {
		if SaysNothing(&file) != want {
			t.Errorf("%s as %s: want %v", file.Name, file.Type, want)
		}
	}
}
