package mailread_test

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filelist"
	"github.com/imaphook/imaphook/internal/filetype"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/testbed/outlookfile"
	"github.com/imaphook/imaphook/internal/testbed/wrapped"
)

const unknown = "application/octet-stream"

var unpacking = event.Inspection{Hashes: true, Unpack: 8 << 20}

// pdfOf returns a PDF of about that size, which does not compress.
func pdfOf(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	return append([]byte("%PDF-1.7\n"), content...)
}

func inspect(t testing.TB, entity string, wanted event.Inspection) (source string, m event.Message) {
	t.Helper()
	source = wrapped.Message("Subject", entity)
	return source, readSource(t, source, wanted)
}

func readSource(t testing.TB, source string, wanted event.Inspection) event.Message {
	t.Helper()
	whole, err := mailread.Options{Account: "desk@example.com", Inspection: wanted}.Read(strings.NewReader(source))
	if err != nil {
		t.Fatal(err)
	}
	return whole.Message()
}

// wantEachFile checks that every listed file can be streamed, and has its size and hash. It
// returns how often the message was opened for that.
func wantEachFile(t testing.TB, source string, files []event.File) (passes int) {
	t.Helper()
	reader := mailread.NewFileReader(func() (io.ReadCloser, error) {
		passes++
		return io.NopCloser(strings.NewReader(source)), nil
	})
	defer reader.Close()
	for _, f := range files {
		if strings.HasPrefix(f.Type, "multipart/") && f.SHA256 == "" {
			continue // It has no parts, and so no content.
		}
		content, err := reader.Open(f)
		if err != nil {
			t.Fatalf("%+v: %v", f, err)
		}
		hash := sha256.New()
		if size, err := io.Copy(hash, content); err != nil || size != f.Size || fmt.Sprintf("%x", hash.Sum(nil)) != f.SHA256 {
			t.Errorf("%+v gave %d other bytes: %v", f, size, err)
		}
	}
	return passes
}

// outline gives the files' names, each with the reason if it was not opened.
func outline(files []event.File) string {
	var names []string
	for _, f := range files {
		names = append(names, strings.TrimSuffix(f.Name+" ("+f.Unopened+")", " ()"))
	}
	return strings.Join(names, ", ")
}

// zipOf returns an archive of files, given as names and contents in turn.
func zipOf(files ...string) []byte {
	var archive bytes.Buffer
	writer := zip.NewWriter(&archive)
	for file := range slices.Chunk(files, 2) {
		content, _ := writer.Create(file[0])
		_, _ = io.WriteString(content, file[1])
	}
	_ = writer.Close()
	return archive.Bytes()
}

func zipNote(archive []byte) string {
	return wrapped.Note(wrapped.File("a.zip", "application/zip", archive))
}

func TestAPDFIsFoundInEveryWrapper(t *testing.T) {
	for _, wrapper := range wrapped.Wrappers(t) {
		// The larger one takes a temporary file.
		for _, pdf := range [][]byte{pdfOf(100), pdfOf(400 << 10)} {
			isPDF := func(f event.File) bool {
				return filetype.Canonical(filetype.Of(&f)) == "application/pdf" && f.SHA256 == fmt.Sprintf("%x", sha256.Sum256(pdf))
			}
			source, m := inspect(t, wrapper.Wrap(pdf), unpacking)
			if !slices.ContainsFunc(m.Files, isPDF) || m.Truncated || strings.Contains(outline(m.Files), "(") {
				t.Errorf("%s: listed %+v", wrapper.Name, m.Files)
			}
			wantEachFile(t, source, m.Files)
			closed := readSource(t, source, event.Inspection{Hashes: true})
			if slices.ContainsFunc(closed.Files, isPDF) == wrapper.NeedsUnpack || !slices.Equal(closed.Files, filelist.Visible(m.Files, 0)) {
				t.Errorf("%s: without unpacking, listed %+v", wrapper.Name, closed.Files)
			}
		}
	}
}

func TestWhatAContainerLists(t *testing.T) {
	pdf := pdfOf(100)
	sound := zipOf("one.txt", "first", "two.txt", strings.Repeat("second", 20))
	wrongChecksum := bytes.ReplaceAll(sound, binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte("first"))), []byte("oops"))
	nested := zipOf("deep.pdf", string(pdf))
	for _, name := range []string{"d.zip", "c.zip", "b.zip"} {
		nested = zipOf(name, string(nested))
	}
	encrypted := wrapped.CMS(t, wrapped.Text("Secret"), "-encrypt", "-aes256", "cert")
	bill := wrapped.Message("Bill", wrapped.Note(wrapped.File("bill.pdf", "application/pdf", pdf)))
	for _, c := range []struct{ name, entity, want string }{
		{"Python's names", zipNote(wrapped.PythonZip(t, "ZIP_STORED", "Счета/März 請求.pdf", pdf)), "a.zip, März 請求.pdf"},
		{"zip's names", zipNote(wrapped.CommandZip(t, "Счета/März 請求.pdf", pdf)), "a.zip, März 請求.pdf"},
		{"data descriptors", zipNote(wrapped.CommandZip(t, "b.pdf", pdf, "-fd")), "a.zip, b.pdf"},
		{"names of DOS", zipNote(zipOf("M\x84rz.pdf", "")), "a.zip, März.pdf"},
		{"names that look like paths", zipNote(zipOf("../../etc/passwd", "", `C:\x\b.txt`, "", "a\r\nb\x00.txt", "")), "a.zip, passwd, b.txt, a b.txt"},
		{"what macOS hides", zipNote(zipOf("b.pdf", "", "__MACOSX/._b.pdf", "", ".DS_Store", "")), "a.zip, b.pdf"},
		{"a password", zipNote(wrapped.CommandZip(t, "b.pdf", pdf, "-P", "secret")), "a.zip (it is encrypted)"},
		{"another method", zipNote(wrapped.PythonZip(t, "ZIP_LZMA", "b.pdf", pdf)), "a.zip (its format or compression is not supported)"},
		{"cut short", zipNote(sound[:len(sound)-30]), "a.zip (it is damaged)"},
		{"one bad file", zipNote(wrongChecksum), "a.zip (it is damaged), two.txt"},
		{"one large file", zipNote(zipOf("log", strings.Repeat("0", 9<<20), "b.pdf", "")), "a.zip (" + filelist.TooLarge + "), b.pdf"},
		{"four deep", zipNote(nested), "a.zip, b.zip, c.zip, d.zip (it lies inside too many other containers)"},
		{"an office document", wrapped.Note(wrapped.File("a.docx", "application/zip", sound), wrapped.File("b.xlsx", unknown, sound)), "a.docx, b.xlsx"},
		{"7z", wrapped.Note(wrapped.File("a.7z", unknown, []byte("7z\xbc\xaf\x27\x1c"))), "a.7z (its format or compression is not supported)"},
		{"no msg", wrapped.Note(wrapped.File("a.msg", "application/vnd.ms-outlook", pdf)), "a.msg (it is damaged)"},
		{"encrypted eml", wrapped.Note(wrapped.Forward(wrapped.Message("Bill", encrypted))), "message.eml (it is encrypted), smime.p7m"},
		{"two forwards", wrapped.Note(wrapped.Forward(bill), wrapped.Forward(bill)), "message.eml, bill.pdf, message-3.eml, bill.pdf"},
		{"damaged signature", wrapped.File("smime.p7m", "application/pkcs7-mime", pdf), "smime.p7m (it is damaged)"},
		{"a picture", wrapped.Note(wrapped.Multipart("related", wrapped.Text("Hi"), wrapped.Encoded("image/png", pdf, "Content-ID: <a>"))), "image-2.2.png"},
		{"alternatives", wrapped.Multipart("alternative", wrapped.Text("Hi"), wrapped.Encoded("text/x-amp-html", pdf)), ""},
		{"prose like uuencode", wrapped.Text("We\nbegin 2026 well.\nMEETING AT NOON\nend of it\n"), ""},
	} {
		source, m := inspect(t, c.entity, unpacking)
		if got := outline(m.Files); got != c.want {
			t.Errorf("%s: listed %q, want %q", c.name, got, c.want)
		}
		wantEachFile(t, source, m.Files)
	}
}

// Stores keep these forms, so they must never change.
func TestTheStepsToAnInnerFile(t *testing.T) {
	msg := outlookfile.Message{Attachments: []outlookfile.Attachment{{Name: "a.zip", Data: zipOf("b", "")}}}
	signed := wrapped.Signed(t, wrapped.Note(wrapped.File("a.msg", unknown, msg.Bytes())), "-nodetach")
	_, m := inspect(t, wrapped.Note(wrapped.Forward(wrapped.Message("Fw", signed))), unpacking)
	last := m.Files[len(m.Files)-1]
	if steps, size, _ := strings.Cut(last.Encoding, "+"); last.Part != "2" || steps != "7bit mime:1 smime:2 msg:2 31" || !strings.HasSuffix(size, "/deflate") {
		t.Errorf("the last file is %+v", last)
	}
}

func TestManyFilesAreBoundedAndReadInOnePass(t *testing.T) {
	for _, count := range []int{1500, 40_000} {
		var files []string
		for i := range count {
			files = append(files, fmt.Sprint(i), "x")
		}
		source, m := inspect(t, zipNote(zipOf(files...)), unpacking)
		if want := map[int]int{1500: 1001, 40_000: 1}[count]; len(m.Files) != want || m.Files[0].Unopened != "the message holds too many files" {
			t.Errorf("of %d files, %d are listed; the first is %+v", count, len(m.Files), m.Files[0])
		}
		if passes := wantEachFile(t, source, m.Files); passes > 2 {
			t.Errorf("the files took %d passes", passes)
		}
	}
}

func TestAForwardPastTheLimitKeepsItsEarlierFiles(t *testing.T) {
	inner := wrapped.Note(wrapped.File("small.pdf", unknown, pdfOf(100)), wrapped.File("large.pdf", unknown, pdfOf(5000)))
	_, m := inspect(t, wrapped.Note(wrapped.Forward(wrapped.Message("Bills", inner))), event.Inspection{Unpack: 1000})
	if got, want := outline(m.Files), "message.eml ("+filelist.TooLarge+"), small.pdf"; got != want || m.Truncated {
		t.Errorf("listed %q, want %q", got, want)
	}
}

func TestWithoutATemporaryFolderTheArchiveSaysSo(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	_, m := inspect(t, zipNote(zipOf("b.pdf", string(pdfOf(400<<10)))), unpacking)
	if len(m.Files) != 1 || !strings.Contains(m.Files[0].Unopened, "TMPDIR") || !filelist.Lacks(&m, unpacking) {
		t.Errorf("listed %+v after %+v", m.Files, m.Inspected)
	}
}

func TestReturnedMailIsNotUnpacked(t *testing.T) {
	original := wrapped.Message("Bill", wrapped.Note(wrapped.File("bill.pdf", "application/pdf", pdfOf(100))))
	notice := wrapped.Text("<gone@example.net>: 550 5.1.1 No such user\n")
	for returned, want := range map[string]string{wrapped.Forward(original): "", wrapped.File("sent.eml", unknown, []byte(original)): "sent.eml"} {
		m := readSource(t, wrapped.Message("Undelivered Mail", wrapped.Multipart("mixed", notice, returned), "From: MAILER-DAEMON@example.net"), unpacking)
		if m.Kind != event.KindBounce || outline(m.Files) != want || m.Content.Forwarded != nil {
			t.Errorf("a %s lists %q, and forwards %+v", m.Kind, outline(m.Files), m.Content.Forwarded)
		}
	}
}

func TestTextInsideWrappers(t *testing.T) {
	winmail := wrapped.File("winmail.dat", "application/ms-tnef", wrapped.Winmail("a.txt", []byte("a"), `{\rtf1\ansi Gr\'fc\'dfe}`))
	signed := wrapped.Signed(t, wrapped.Note(), "-nodetach")
	for _, c := range []struct {
		name, entity, text string
		encrypted          bool
	}{
		{"signed", signed, "See the file.", false},
		{"signed twice", wrapped.Signed(t, signed, "-nodetach"), "See the file.", false},
		{"signed, with a list's footer", wrapped.Multipart("mixed", signed, wrapped.Text("Footer")), "See the file.\nFooter", false},
		{"uuencoded", wrapped.Text("Before\n" + wrapped.Uuencoded("a", pdfOf(99)) + "After"), "Before\nAfter", false},
		{"winmail alone", wrapped.Multipart("mixed", wrapped.Text("\n"), winmail), "Grüße", false},
		{"winmail beside text", wrapped.Note(winmail), "See the file.", false},
		{"S/MIME", wrapped.CMS(t, signed, "-encrypt", "-aes256", "cert"), "", true},
		{"S/MIME without its type", wrapped.File("smime.p7m", unknown, []byte(wrapped.CMS(t, "x", "-encrypt", "-aes256", "-outform", "DER", "cert"))), "", true},
		{"PGP/MIME", wrapped.Multipart("encrypted", wrapped.Encoded("application/pgp-encrypted", []byte("Version: 1")), wrapped.Encoded(unknown, pdfOf(9))), "", true},
		{"inline PGP", wrapped.Text("-----BEGIN PGP MESSAGE-----"), "-----BEGIN PGP MESSAGE-----", true},
	} {
		_, m := inspect(t, c.entity, event.Inspection{})
		if text := strings.TrimSpace(m.Content.Text); text != c.text || m.Encrypted != c.encrypted || m.Truncated {
			t.Errorf("%s: the text is %q; encrypted %v, truncated %v", c.name, text, m.Encrypted, m.Truncated)
		}
	}
}

func TestTheFirstForwardedMessage(t *testing.T) {
	bill := wrapped.Message("Bill", wrapped.Text("Please pay."), "From: Bo <bo@example.net>")
	msg := outlookfile.Message{Subject: "Bill", Text: "Please pay.", From: outlookfile.Address{Name: "Bo", Email: "bo@example.net"}}
	inText := "FYI\n\n---------- Forwarded message ---------\nFrom: Bo <bo@example.net>\nDate: Mon, 5 Jan 2026 at 09:00\nSubject: Bill\nTo: <a@example.org>\n\nPlease pay.\n"
	other := wrapped.Forward(wrapped.Message("Other", wrapped.Text("No.")))
	for name, entity := range map[string]string{
		"in the text": wrapped.Multipart("mixed", wrapped.Text(inText), other),
		"attached":    wrapped.Note(wrapped.Forward(bill), other),
		"msg":         wrapped.Note(wrapped.File("bill.msg", unknown, msg.Bytes())),
		"signed":      wrapped.Signed(t, wrapped.Note(wrapped.Forward(bill)), "-nodetach"),
	} {
		for _, wanted := range []event.Inspection{{}, unpacking} {
			_, m := inspect(t, entity, wanted)
			got := m.Content.Forwarded
			if got == nil || fmt.Sprint(got.From, got.Subject, strings.TrimSpace(got.Text)) != "{bo@example.net Bo}BillPlease pay." {
				t.Errorf("%s forwards %+v", name, got)
			}
		}
	}
}

// FuzzContainers holds that whatever is listed, in any container, can be streamed with the same bytes.
func FuzzContainers(f *testing.F) {
	pdf := []byte("%PDF-1.7 a bill")
	bill := wrapped.Message("Bill", wrapped.Note(wrapped.File("b.pdf", unknown, pdf), wrapped.Text(wrapped.Uuencoded("u.pdf", pdf))))
	msg := outlookfile.Message{Text: "Hi", Attachments: []outlookfile.Attachment{{Name: "b.pdf", Data: pdf}}}
	f.Add("a.eml", []byte(bill))
	f.Add("a.zip", zipOf("b.eml", bill, "c.zip", string(zipOf("d", "e"))))
	f.Add("a.msg", msg.Bytes())
	f.Add("winmail.dat", wrapped.Winmail("b.eml", []byte(bill), `{\rtf1 Hi}`))
	f.Add("smime.p7m", []byte(wrapped.Signed(f, bill, "-nodetach", "-stream", "-nocerts", "-noattr", "-outform", "DER")))
	f.Fuzz(func(t *testing.T, name string, content []byte) {
		for _, entity := range []string{wrapped.File(name, unknown, content), string(content)} {
			source := "Subject: Fuzz\r\n" + entity
			m := readSource(t, source, event.Inspection{Hashes: true, Unpack: 1 << 20})
			wantEachFile(t, source, m.Files)
		}
	})
}

// BenchmarkContainerGrowth lists and streams containers at two sizes. Time is linear if the
// larger has no fewer MB/s.
func BenchmarkContainerGrowth(b *testing.B) {
	for _, c := range []struct {
		name   string
		entity func(n int) string
	}{
		{"zipped files", func(n int) string { return zipNote(zipOf(slices.Repeat([]string{"a", string(pdfOf(2000))}, n)...)) }},
		{"archives", func(n int) string {
			return wrapped.Note(slices.Repeat([]string{wrapped.File("a.zip", unknown, zipOf("a", "b"))}, n)...)
		}},
		{"forwards", func(n int) string {
			return wrapped.Note(slices.Repeat([]string{wrapped.Forward(zipNote(zipOf("a", "b")))}, n/2)...)
		}},
		{"uuencoded files", func(n int) string { return wrapped.Text(strings.Repeat(wrapped.Uuencoded("a", pdfOf(200)), n)) }},
		{"begin lines", func(n int) string { return wrapped.Text(strings.Repeat("begin 644 a\n\n\n\n", 50*n)) }},
	} {
		for _, n := range []int{100, 800} {
			source := wrapped.Message("Growth", c.entity(n))
			b.Run(fmt.Sprint(c.name, "/", n), func(b *testing.B) {
				b.SetBytes(int64(len(source)))
				for b.Loop() {
					wantEachFile(b, source, readSource(b, source, unpacking).Files)
				}
			})
		}
	}
}
