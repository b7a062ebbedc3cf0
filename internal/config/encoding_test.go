package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func encoded(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	saved, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return saved
}

func TestTextInUTF8OrWithAMarkIsReadExactly(t *testing.T) {
	const text = "Gebühr 😀\r\n"
	for _, c := range []struct{ saved, want string }{
		{"", ""},
		{text, text},
		{"\ufeff" + text, text},
		{"\ufeff\ufeff" + text, text},
		{"\ufeff\ufffd", "\ufffd"},
		{encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), text), text},
		{encoded(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), text), text},
	} {
		if got, problem := DecodeText([]byte(c.saved)); problem != nil || string(got) != c.want {
			t.Errorf("%q gives %q and %v, want %q", c.saved, got, problem, c.want)
		}
	}
}

func TestOtherEncodingsAreRefusedWithFileLineAndFix(t *testing.T) {
	const text = "# a\r\n# b\rsecret: hunter2-Gebühr-0123456789"
	marked := encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), text)
	for name, c := range map[string]struct{ saved, line string }{
		"Windows-1252":              {encoded(t, charmap.Windows1252, text), "3"},
		"Windows-1252 after a mark": {"\ufeff" + encoded(t, charmap.Windows1252, text), "3"},
		"UTF-16LE without a mark":   {marked[2:], "1"},
		"UTF-16BE without a mark":   {encoded(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), text), "1"},
		"UTF-16 cut short":          {marked[:len(marked)-1], "3"},
		"half a surrogate pair":     {marked + "\x3d\xd8a\x00", "3"},
		"UTF-32LE":                  {encoded(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), text), "1"},
		"UTF-32BE":                  {encoded(t, utf32.UTF32(utf32.BigEndian, utf32.UseBOM), text), "1"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			path := filepath.Join(dir, "saved")
			if err := os.WriteFile(path, []byte(c.saved), 0o600); err != nil {
				t.Fatal(err)
			}
			_, asConfiguration := Load(path)
			_, asSecret := Parse(filepath.Join(dir, "c.yaml"), []byte("secret_file: saved"))
			for place, err := range map[string]error{"saved:" + c.line + ":": asConfiguration, `saved", line ` + c.line + ":": asSecret} {
				if err == nil {
					t.Fatalf("no error at %s", place)
				}
				got := err.Error()
				if !strings.Contains(got, place) || !strings.Contains(got, "save it as UTF-8") || strings.Contains(got, "hunter2") {
					t.Errorf("got %q, want the place %s, the fix and no secret", got, place)
				}
			}
		})
	}
}
