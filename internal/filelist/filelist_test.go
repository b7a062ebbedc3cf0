package filelist

import (
	"fmt"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/event"
)

// These are the files of one message.
var (
	block   = event.File{Name: "block.txt", Part: "1", Encoding: "7bit 9+9/uuencode"}
	archive = event.File{Name: "a.zip", Type: "application/zip", Part: "2", Encoding: "base64"}
	mail    = event.File{Name: "b.eml", Part: "2", Encoding: "base64 5+5", Size: 100, Unpacked: true}
	bill    = event.File{Name: "bill.pdf", Part: "2", Encoding: "base64 5+5 mime:1 7+7/uuencode", Size: 10, Unpacked: true}
	note    = event.File{Name: "note.txt", Part: "2", Encoding: "base64 5+50", Size: 10, Unpacked: true}
	picture = event.File{Name: "c.png", Type: "image/png", Part: "3", Encoding: "base64"}
)

func describe(files []event.File, detail func(event.File) string) string {
	var described []string
	for _, f := range files {
		described = append(described, f.Name+detail(f))
	}
	return strings.Join(described, " ")
}

func TestVisible(t *testing.T) {
	damaged := archive
	damaged.Unopened = "!"
	files := []event.File{damaged, mail, bill, note, picture}
	for limit, want := range map[int64]string{
		0:   "a.zip c.png",
		50:  "a.zip" + TooLarge + " note.txt c.png",
		120: "a.zip! b.eml bill.pdf note.txt c.png",
	} {
		if got := describe(Visible(files, limit), func(f event.File) string { return f.Unopened }); got != want {
			t.Errorf("up to %d bytes: %q, want %q", limit, got, want)
		}
	}
}

func TestLinkNamesTheNearestListedContainer(t *testing.T) {
	files := []event.File{block, archive, mail, bill, note}
	for i := range files {
		files[i].ID = fmt.Sprint(i)
	}
	Link(files)
	if got := describe(files, func(f event.File) string { return ":" + f.Inside }); got != "block.txt: a.zip: b.eml:1 bill.pdf:2 note.txt:1" {
		t.Error(got)
	}
}

func TestMergeKeepsNumbersAndOrder(t *testing.T) {
	known := event.Message{Files: []event.File{archive, picture}}
	for _, c := range []struct {
		found []event.File
		want  string
	}{
		{[]event.File{archive, mail, bill, picture}, "a.zip=1 b.eml=3 bill.pdf=4 c.png=2"},
		{[]event.File{block, archive, picture}, "block.txt=5 a.zip=1 b.eml=3 bill.pdf=4 c.png=2"},
		{[]event.File{block, archive, mail, bill, note, picture}, "block.txt=5 a.zip=1 b.eml=3 bill.pdf=4 note.txt=6 c.png=2"},
	} {
		Merge(&known, &event.Message{Files: c.found})
		if got := describe(known.Files, func(f event.File) string { return fmt.Sprint("=", f.Number) }); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestOnlyWhatAFileCanHideNeedsTheSource(t *testing.T) {
	wanted := event.Inspection{Files: true, Types: true, Unpack: 100}
	for file, want := range map[event.File]bool{
		picture: false,
		archive: true,
		{Name: "scan", Type: "application/octet-stream"}:    true,
		{Name: "smime.p7m", Type: "application/pkcs7-mime"}: true,
	} {
		m := event.Message{Files: []event.File{file}}
		if NeedsSource(&m, wanted) != want {
			t.Errorf("%s: want %v", file.Name, want)
		}
		m.Inspected = wanted
		if Lacks(&m, wanted) {
			t.Errorf("%s would be read twice", file.Name)
		}
	}
}
