package mailread

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

func recoded(t *testing.T, message string) (text string, needed bool) {
	t.Helper()
	plan, err := PlanRecoding(strings.NewReader(message))
	var out bytes.Buffer
	if err == nil {
		err = plan.Apply(&out, iotest.HalfReader(strings.NewReader(message)))
	}
	if err != nil {
		t.Fatal(err)
	}
	return out.String(), plan.Needed
}

func TestRecodingChangesOnlyWhatIsNotUTF8(t *testing.T) {
	const latin, mixed = "Content-Type: text/plain; charset=iso-8859-1\r\n", "Content-Type: multipart/mixed; boundary=b\r\n\r\n"
	const inBase64 = "Content-Transfer-Encoding: base64\r\n\r\nR3L832U=\r\n"
	long := "\r\n" + strings.Repeat("€", 30_000)
	for message, want := range map[string]string{
		"Subject: Grüße\r\n\r\nGrüße": "Subject: Grüße\r\n\r\nGrüße",
		long:                          long,
		latin + "Content-Transfer-Encoding:\r\n 8bit\r\n\r\nGr\xfc\xdfe":        latin + inBase64,
		latin + "Content-Transfer-Encoding: quoted-printable\r\n\r\nGr=FC\xdfe": latin + inBase64,
		"From: a@b.c\n\n\xe2\x82": "From: a@b.c\nMIME-Version: 1.0\nContent-Transfer-Encoding: base64\n\n4oI=\n",
		"Subject: \xe4\xc1\r\nContent-Type: text/plain; charset=koi8-r\r\n\r\nx": "Subject: Да\r\nContent-Type: text/plain; charset=koi8-r\r\n\r\nx",

		mixed + "\xe0 lire\r\n--b\r\n\r\nü\r\n--b\r\n" + latin + "\r\nGr\xfc\xdfe\r\n--b--\r\n\x80": mixed + "à lire\r\n--b\r\n\r\nü\r\n--b\r\n" + latin + inBase64 + "\r\n--b--\r\n€",

		"Content-Type: message/rfc822\r\n\r\n" + latin + "\r\nGr\xfc\xdfe": "Content-Type: message/rfc822\r\n\r\n" + latin + inBase64,
	} {
		if got, needed := recoded(t, message); got != want || needed != (message != want) {
			t.Errorf("%.200q\ngives %.200q, needed: %v\nwant  %.200q", message, got, needed, want)
		}
	}
}

func leaves(message string) (all []string) {
	for leaf, err := range Parts(strings.NewReader(message)) {
		if err != nil {
			return append(all, err.Error())
		}
		content, _ := io.ReadAll(leaf.Content)
		if !leaf.Part.isOpenMessage() {
			all = append(all, fmt.Sprintf("%s %q", leaf.Section, content))
		}
	}
	return all
}

func TestRecodingKeepsEveryByteOfEveryPart(t *testing.T) {
	var every []byte
	for i := range 70_000 {
		every = append(every, byte(i*7))
	}
	message := multipart("b", "Content-Transfer-Encoding: binary\r\n\r\n"+string(every), multipart("c", "\r\n\xff\r", "\r\nplain"), "X: \xff")
	got, _ := recoded(t, message)
	if a, b := leaves(message), leaves(got); len(a) != 4 || fmt.Sprint(a) != fmt.Sprint(b) {
		t.Errorf("%.80q became %.80q", a, b)
	}
}

func FuzzRecoding(f *testing.F) {
	f.Add(nested())
	f.Add("Content-Type: multipart/mixed; boundary=\xe9\n\n--\xe9\nA: \xff\n--\xe9\n\n\xc3\n--\xe9--\xc3")
	f.Add("Content-Type: message/rfc822\n\nContent-Type: multipart/digest; boundary=b\n\n--b\n\n\xff: \xfe\n\n\xf0\x9f")
	f.Fuzz(func(t *testing.T, message string) {
		if got, needed := recoded(t, message); !utf8.ValidString(got) || needed == utf8.ValidString(message) || !needed && got != message {
			t.Errorf("%q gives %q, needed: %v", message, got, needed)
		}
	})
}
