// Package wrapped builds, for tests, mail that carries a file in each of the ways that senders
// use. Signatures and archives are made by the real openssl, Python and zip.
package wrapped

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/outlookfile"
)

// Message puts a header on an entity. fields are whole lines, and take the place of the usual ones.
func Message(subject, entity string, fields ...string) string {
	usual := []string{
		"From: Ada <ada@example.org>", "To: desk@example.com", "Subject: " + subject,
		"Date: Mon, 5 Jan 2026 09:00:00 +0000", "Message-ID: <" + rand.Text() + "@example.org>",
	}
	usual = slices.DeleteFunc(usual, func(line string) bool {
		name, _, _ := strings.Cut(line, " ")
		return slices.ContainsFunc(fields, func(field string) bool { return strings.HasPrefix(field, name) })
	})
	if !strings.HasPrefix(entity, "MIME-Version") {
		usual = append(usual, "MIME-Version: 1.0")
	}
	return strings.Join(slices.Concat(fields, usual), "\r\n") + "\r\n" + entity
}

// Text is an entity of plain text, whose lines may end in LF.
func Text(text string) string {
	return "Content-Type: text/plain; charset=utf-8\r\n\r\n" + strings.ReplaceAll(text, "\n", "\r\n")
}

// Encoded is an entity in base64, with a type and any further fields.
func Encoded(mediaType string, content []byte, fields ...string) string {
	var entity strings.Builder
	for _, field := range slices.Concat([]string{"Content-Type: " + mediaType, "Content-Transfer-Encoding: base64"}, fields) {
		entity.WriteString(field + "\r\n")
	}
	for line := range slices.Chunk(content, 57) {
		entity.WriteString("\r\n" + base64.StdEncoding.EncodeToString(line))
	}
	return entity.String() + "\r\n"
}

// File is an attachment.
func File(name, mediaType string, content []byte) string {
	return Encoded(mediaType, content, `Content-Disposition: attachment; filename="`+name+`"`)
}

// Forward is an attached message that has no name and no transfer encoding.
func Forward(message string) string { return "Content-Type: message/rfc822\r\n\r\n" + message }

// Multipart joins entities. subtype is mixed, related and so on.
func Multipart(subtype string, entities ...string) string {
	mark := "\r\n--" + rand.Text()
	return fmt.Sprintf("Content-Type: multipart/%s; boundary=%s\r\n%s\r\n%s%s--\r\n", subtype, mark[4:], mark, strings.Join(entities, mark+"\r\n"), mark)
}

// Note is a multipart of a short text and some files.
func Note(files ...string) string {
	return Multipart("mixed", slices.Insert(files, 0, Text("See the file."))...)
}

// Uuencoded returns a file as it is written into a text.
func Uuencoded(name string, content []byte) string {
	const alphabet = "`!\"#$%&'()*+,-./0123456789:;<=>?@ABCDEFGHIJKLMNOPQRSTUVWXYZ[\\]^_"
	encoding := base64.NewEncoding(alphabet).WithPadding(base64.NoPadding)
	var text strings.Builder
	text.WriteString("begin 644 " + name + "\n")
	for line := range slices.Chunk(content, 45) {
		padded := append(bytes.Clone(line), make([]byte, (3-len(line)%3)%3)...)
		text.WriteString(alphabet[len(line):len(line)+1] + encoding.EncodeToString(padded) + "\n")
	}
	return text.String() + "`\nend\n"
}

// Winmail returns a winmail.dat with one file. Unless rtf is empty, that is its body.
func Winmail(name string, content []byte, rtf string) []byte {
	const messageLevel, attachmentLevel = 1, 2
	number := binary.LittleEndian.AppendUint32
	data := []byte("\x78\x9f\x3e\x22\x01\x00")
	add := func(level byte, id uint32, value []byte) {
		data = number(number(append(data, level), id), uint32(len(value)))
		data = append(append(data, value...), 0, 0)
	}
	if rtf != "" {
		// This is the form of MS-OXRTFCP that is not compressed, as the only value of the only property.
		body := append(number(number(nil, uint32(len(rtf)+12)), uint32(len(rtf))), "MELA\x00\x00\x00\x00"+rtf...)
		properties := number(number(number(number(nil, 1), 0x10090102), 1), uint32(len(body)))
		add(messageLevel, 0x9003, append(append(properties, body...), make([]byte, -len(body)&3)...))
	}
	add(attachmentLevel, 0x9002, nil)
	add(attachmentLevel, 0x8010, []byte(name+"\x00"))
	add(attachmentLevel, 0x800f, content)
	return data
}

func run(t testing.TB, dir string, input []byte, tool string, args ...string) []byte {
	t.Helper()
	var problems bytes.Buffer
	cmd := exec.Command(testbed.Tool(t, tool), args...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = dir, bytes.NewReader(input), &problems
	cmd.Env = append(os.Environ(), "LC_ALL=C.UTF-8")
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v: %s", tool, err, &problems)
	}
	return output
}

// CMS runs "openssl cms" on some content, in a folder that has the files key and cert.
func CMS(t testing.TB, content string, args ...string) string {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, nil, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=Ada", "-keyout", "key", "-out", "cert")
	output := string(run(t, dir, []byte(content), "openssl", slices.Concat([]string{"cms", "-binary", "-crlfeol"}, args)...))
	if slices.Contains(args, "DER") {
		return output
	}
	// openssl ends its lines of base64 in LF, which Cyrus refuses.
	return strings.NewReplacer("\r\n", "\r\n", "\n", "\r\n").Replace(output)
}

// Signed returns an entity under an S/MIME signature, which is detached unless an option says otherwise.
func Signed(t testing.TB, entity string, options ...string) string {
	t.Helper()
	return CMS(t, entity, slices.Concat([]string{"-sign", "-signer", "cert", "-inkey", "key"}, options)...)
}

// PythonZip returns an archive of one file, made by Python with a method such as ZIP_DEFLATED.
func PythonZip(t testing.TB, method, name string, content []byte) []byte {
	t.Helper()
	const script = `import sys, zipfile
with zipfile.ZipFile(sys.stdout.buffer, "w", getattr(zipfile, sys.argv[1])) as archive:
    archive.writestr(sys.argv[2], sys.stdin.buffer.read())`
	return run(t, "", content, "python3", "-c", script, method, name)
}

// CommandZip returns an archive of one file and its folders, made by the zip command.
func CommandZip(t testing.TB, name string, content []byte, options ...string) []byte {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return run(t, dir, nil, "zip", slices.Concat([]string{"-q", "-r"}, options, []string{"-", "."})...)
}

// Wrapper is one way in which a PDF comes by mail.
type Wrapper struct {
	Name string
	// NeedsUnpack is set if only a webhook with unpack sees the PDF.
	NeedsUnpack bool
	// Wrap returns the entity that carries the PDF.
	Wrap func(pdf []byte) string
}

// Wrappers lists the ways.
func Wrappers(t testing.TB) []Wrapper {
	const unknown = "application/octet-stream"
	attached := func(pdf []byte) string { return Note(File("bill.pdf", "application/pdf", pdf)) }
	zipped := func(pdf []byte) []byte { return PythonZip(t, "ZIP_DEFLATED", "2026/März.pdf", pdf) }
	outlook := func(a outlookfile.Attachment) outlookfile.Message {
		return outlookfile.Message{Subject: "Bill", Text: "Here.", Attachments: []outlookfile.Attachment{a}}
	}
	return []Wrapper{
		{"attached", false, attached},
		{"no extension", false, func(pdf []byte) string { return Note(File("Invoice 17", "application/x-pdf", pdf)) }},
		{"no name", false, func(pdf []byte) string { return Note(Encoded("application/pdf", pdf)) }},
		{"no type", false, func(pdf []byte) string { return Note(File("scan.dat", unknown, pdf)) }},
		{"no text", false, func(pdf []byte) string { return Encoded("application/pdf", pdf) }},
		{"detached signature", false, func(pdf []byte) string { return Signed(t, attached(pdf)) }},
		{"opaque signature", false, func(pdf []byte) string { return Signed(t, attached(pdf), "-nodetach") }},
		{"streamed signature", false, func(pdf []byte) string { return Signed(t, attached(pdf), "-nodetach", "-stream") }},
		{"signed document", false, func(pdf []byte) string {
			return Note(File("bill.pdf.p7m", unknown, []byte(Signed(t, string(pdf), "-nodetach", "-outform", "DER"))))
		}},
		{"uuencoded", false, func(pdf []byte) string { return Text("It follows.\n" + Uuencoded("bill.pdf", pdf) + "Regards") }},
		{"winmail", false, func(pdf []byte) string {
			return Note(File("winmail.dat", "application/ms-tnef", Winmail("BILL", pdf, "")))
		}},
		{"forwarded", true, func(pdf []byte) string { return Note(Forward(Message("Bill", attached(pdf)))) }},
		{"eml", true, func(pdf []byte) string {
			return Note(File("bill.eml", unknown, []byte(Message("Bill", attached(pdf)))))
		}},
		{"msg", true, func(pdf []byte) string {
			return Note(File("bill.msg", unknown, outlook(outlookfile.Attachment{Name: "bill.pdf", Data: pdf}).Bytes()))
		}},
		{"msg in msg", true, func(pdf []byte) string {
			inner := outlook(outlookfile.Attachment{Name: "bill.pdf", Data: pdf})
			return Note(File("fw.msg", "application/vnd.ms-outlook", outlook(outlookfile.Attachment{Name: "Bill", Message: &inner}).Bytes()))
		}},
		{"zip by Python", true, func(pdf []byte) string { return Note(File("bills.zip", "application/zip", zipped(pdf))) }},
		{"zip by zip", true, func(pdf []byte) string { return Note(File("bills", unknown, CommandZip(t, "請求/März.pdf", pdf))) }},
		{"zip in msg in signed eml", true, func(pdf []byte) string {
			msg := outlook(outlookfile.Attachment{Name: "bills.zip", Data: zipped(pdf)}).Bytes()
			return Note(Forward(Message("Fw", Signed(t, Note(File("bill.msg", unknown, msg)), "-nodetach"))))
		}},
		{"uuencoded in eml in zip in winmail", true, func(pdf []byte) string {
			archive := PythonZip(t, "ZIP_BZIP2", "bill.eml", []byte(Message("Bill", Text(Uuencoded("bill.pdf", pdf)))))
			return Note(File("winmail.dat", unknown, Winmail("mail.zip", archive, "")))
		}},
	}
}
