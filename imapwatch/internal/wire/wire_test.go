package wire

import (
	"io"
	"net"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	textPart  = `("TEXT" "PLAIN" ("CHARSET" "utf-8") NIL NIL "7BIT" 12 1 NIL NIL NIL NIL)`
	mixedPart = `(` + textPart + `("application" "pdf" ("name" "a.pdf") "<id>" NIL "base64" 900 NIL ` +
		`("ATTACHMENT" ("FILENAME" "a \"b\".pdf")) ("en" "de") NIL) "MIXED" ("boundary" "=_b1") NIL NIL NIL)`
)

// recording is a server that says the same whatever it is told.
type recording struct {
	net.Conn
	said io.Reader
}

func (r recording) Read(p []byte) (int, error)     { return r.said.Read(p) }
func (recording) Write(p []byte) (int, error)      { return len(p), nil }
func (recording) Close() error                     { return nil }
func (recording) SetDeadline(time.Time) error      { return nil }
func (recording) SetReadDeadline(time.Time) error  { return nil }
func (recording) SetWriteDeadline(time.Time) error { return nil }

// repeated reads its text again and again.
type repeated struct {
	text string
	at   int
}

func (r *repeated) Read(p []byte) (n int, _ error) {
	for n < len(p) {
		m := copy(p[n:], r.text[r.at:])
		n, r.at = n+m, (r.at+m)%len(r.text)
	}
	return n, nil
}

func play(said io.Reader, handle func(*Response)) {
	_, _ = io.Copy(io.Discard, New(recording{said: said}, time.Minute, func(r *Response) bool {
		handle(r)
		return true
	}))
}

func parse(items string) (f Fetched) {
	f.Parse([]byte(items))
	return f
}

// writes is a server that notes each write to it.
type writes struct {
	recording
	each []string
}

func (w *writes) Write(p []byte) (int, error) {
	w.each = append(w.each, string(p))
	return len(p), nil
}

func TestPipelinedCommandsShareOneWrite(t *testing.T) {
	server := &writes{}
	c := New(server, time.Minute, nil)
	say := func(line string) {
		if _, err := io.WriteString(c, line); err != nil {
			t.Fatal(err)
		}
	}
	c.Pipeline(func() {})
	c.Pipeline(func() {
		say("T1 NOOP\r\n")
		c.Substitute(Substitution{Old: "NOOP", New: "NOTIFY NONE"}, func() { say("T2 NOOP\r\n") })
	})
	say("T3 NOOP\r\n")
	if want := []string{"T1 NOOP\r\nT2 NOTIFY NONE\r\n", "T3 NOOP\r\n"}; !slices.Equal(server.each, want) {
		t.Errorf("the writes are %q, want %q", server.each, want)
	}
}

func TestSubstitutionAppliesOnceAndOnlyDuringItsCall(t *testing.T) {
	server := &writes{}
	c := New(server, time.Minute, nil)
	say := func(lines ...string) func() {
		return func() {
			for _, line := range lines {
				if _, err := io.WriteString(c, line+"\r\n"); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
	c.Substitute(Substitution{Old: "NOOP", New: "unused"}, say())
	say("T1 AUTHENTICATE XOAUTH2 NOOP")()
	c.Substitute(Substitution{Old: "=\r\n", New: "\r\n", WholeLine: true}, say("dG8=", "=", "="))
	if want := []string{"T1 AUTHENTICATE XOAUTH2 NOOP\r\n", "dG8=\r\n", "\r\n", "=\r\n"}; !slices.Equal(server.each, want) {
		t.Errorf("the writes are %q, want %q", server.each, want)
	}
}

func TestStructure(t *testing.T) {
	want := &mailread.Part{Type: "multipart/mixed", Params: []mailread.Param{{Name: "boundary", Value: "=_b1"}}, Children: []mailread.Part{
		{Type: "text/plain", Params: []mailread.Param{{Name: "charset", Value: "utf-8"}}, Encoding: "7bit", Size: 12},
		{
			Type: "application/pdf", Params: []mailread.Param{{Name: "name", Value: "a.pdf"}}, ContentID: "<id>", Encoding: "base64",
			Size: 900, Disposition: "attachment", DispositionParams: []mailread.Param{{Name: "filename", Value: `a "b".pdf`}},
		},
	}}
	if got := parse("(BODYSTRUCTURE " + mixedPart + ")").Structure; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	got := parse(`(BODYSTRUCTURE ("message" "rfc822" NIL NIL NIL "7bit" 9 ("date" NIL) ` + mixedPart + ` 3 NIL ("inline" NIL)))`).Structure
	if want := (&mailread.Part{Type: "message/rfc822", Encoding: "7bit", Size: 9, Disposition: "inline"}); !reflect.DeepEqual(got, want) {
		t.Errorf("attached message: got %+v", got)
	}
}

func TestBrokenStructureSparesOtherItems(t *testing.T) {
	file := func(name string) string {
		return `("application" "pdf" NIL NIL NIL "base64" 9 NIL ("attachment" ("filename" ` + name + `)) NIL)`
	}
	for _, structure := range []string{
		file(`"o"dd.pdf"`), file(`"o" d.pdf"`), file(`"a"(1).pdf"`), file(`"a").pdf"`), file(`"a\"`), file(`NIL`),
		`("mixed" ("boundary" "x") NIL NIL)`, `()`, `NIL`, `(` + textPart, textPart + `)`,
		`("text" "plain charset=koi8-r" NIL NIL NIL "7BIT" 199 6)`, `(("text" "plain" () NIL NIL NIL 105 5) "digest")`,
	} {
		f := parse("(RFC822.SIZE 7 BODYSTRUCTURE " + structure + " BODY[HEADER] {6}\r\nA: \")\n UID 4 FLAGS (\\Seen))")
		if f.Structure != nil || f.Size != 7 || f.UID != 4 || string(f.Header) != "A: \")\n" || len(f.Flags) != 1 {
			t.Errorf("%s: got %+v", structure, f.Message)
		}
	}
}

func TestOddItems(t *testing.T) {
	got := parse(`(X-NEW (a (b)) ENVELOPE ("short") uid 3 FLAGS (\SEEN \Recent a]b Gr` + "\xfc" + `n ) INTERNALDATE "soon" ` +
		`X-GM-MSGID 18446744073709551615 X-GM-THRID 2 X-GM-LABELS ("\\Important" Entw&APw-rfe "a b") EMAILID (M1) BODY[HEADER] NIL)`).Message
	want := Message{
		UID: 3, Flags: []string{`\Seen`, "a]b", "Grün"}, GmailID: 1<<64 - 1, GmailThread: 2,
		Labels: []string{`\Important`, "Entwürfe", "a b"}, EmailID: "M1",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	if got := parse(`(INTERNALDATE " 2-Jan-2026 03:04:05 +0100")`).Received; !got.Equal(time.Date(2026, 1, 2, 2, 4, 5, 0, time.UTC)) {
		t.Errorf("date: got %v", got)
	}
}

func TestDecodeName(t *testing.T) {
	for name, want := range map[string]string{
		"Entw&APw-rfe/R&-D": "Entwürfe/R&D", "Entwürfe/R&D": "Entwürfe/R&D", "Entw\xfcrfe": "Entwürfe",
		"&BB8-&BEA-": "Пр", "&AGE-": "a", "R&D-x": "R&D-x", "&2D3eAA-": "😀", "&AAA-": "&AAA-", "&": "&",
	} {
		if got := DecodeName(name); got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}

func TestLimitsBoundMemory(t *testing.T) {
	const huge = 3 * MaxResponse
	for name, c := range map[string]struct {
		before, unit string
		count        int
		after        string
	}{
		"literal": {"BODY[] {" + strconv.Itoa(huge) + "}\r\n", "xxxxxxxx", huge / 8, " UID 7"},
		"line":    {`UID 7 X-LONG "`, "xxxxxxxx", huge / 8, "\" BODY[] {14}\r\n\r\n* 9 EXISTS\r\n"},
		"header":  {"BODY[HEADER] {2000000}\r\n", "xxxxxxxx", 250000, " UID 7"},
		"depth":   {"UID 7 BODYSTRUCTURE ", "((((((((", 500000, ""},
		"parts":   {"BODYSTRUCTURE (", textPart, 50000, ` "mixed") UID 7`},
		"params":  {`BODYSTRUCTURE ("a" "b" (`, `"a" "b" `, 500000, `) NIL NIL "7bit" 1) UID 7`},
		"flags":   {"FLAGS (", "keyword ", 500000, ") UID 7"},
	} {
		t.Run(name, func(t *testing.T) {
			var before, after runtime.MemStats
			var f Fetched
			var counts []uint32
			runtime.ReadMemStats(&before)
			play(io.MultiReader(
				strings.NewReader("* 1 FETCH ("+c.before),
				io.LimitReader(&repeated{text: c.unit}, int64(c.count*len(c.unit))),
				strings.NewReader(c.after+")\r\n* 2 EXISTS\r\n"),
			), func(r *Response) {
				switch r.Kind {
				case Fetch:
					f.Truncated = r.Truncated
					f.Parse(r.Data)
				case Exists:
					counts = append(counts, r.Number)
				}
			})
			runtime.ReadMemStats(&after)
			if f.UID != 7 || !f.Truncated || !reflect.DeepEqual(counts, []uint32{2}) {
				t.Errorf("UID %d, truncated %v, then counts %v", f.UID, f.Truncated, counts)
			}
			if used := after.TotalAlloc - before.TotalAlloc; used > MaxResponse*5/2 {
				t.Errorf("allocated %d bytes", used)
			}
		})
	}
}

func BenchmarkFetch(b *testing.B) {
	header := strings.Repeat("Received: from a.example by b\r\n", 66)
	line := `* 1 FETCH (UID 12345 FLAGS (\Seen) INTERNALDATE "21-Dec-2026 12:00:00 +0000" RFC822.SIZE 4567 BODYSTRUCTURE ` +
		mixedPart + " BODY[HEADER] {" + strconv.Itoa(len(header)) + "}\r\n" + header + ")\r\n"
	var f Fetched
	c := New(recording{said: &repeated{text: line}}, time.Minute, func(r *Response) bool {
		f = Fetched{Bodies: f.Bodies[:0]}
		f.Parse(r.Data)
		return true
	})
	b.ReportAllocs()
	for b.Loop() {
		if err := c.handleNext(nil); err != nil || f.Structure == nil {
			b.Fatal("not parsed: ", err)
		}
	}
}
