package e2e

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func TestTheExampleAsPeopleSaveAndTypeIt(t *testing.T) {
	t.Parallel()
	example, err := os.ReadFile("../config.example.yaml")
	succeed(t, err)
	d := shared.Binary(t).Daemon(t)
	d.Env = []string{"IMAPHOOK_SECRET=0123456789abcdef", "SUPPORT_PASSWORD=p"}
	succeed(t, os.WriteFile(d.Config, example, 0o600))
	want := d.Do("check", "--offline", "--json")

	edit := func(pattern, replacement string) string {
		return regexp.MustCompile("(?m)"+pattern).ReplaceAllString(string(example), replacement)
	}
	encoded := func(e encoding.Encoding, text string) string {
		saved, err := e.NewEncoder().String(text)
		succeed(t, err)
		return saved
	}
	crlf := edit(`\n`, "\r\n")
	// With no cause the file must mean the same. Otherwise the error must match it.
	for name, c := range map[string]struct{ text, cause string }{
		"Notepad":              {text: encoded(unicode.UTF8BOM, crlf)},
		"PowerShell":           {text: encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), crlf)},
		"big-endian UTF-16":    {text: encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), crlf)},
		"old Mac line ends":    {text: edit(`\n`, "\r")},
		"doubled CR":           {text: edit(`\n`, "\r\r\n")},
		"no last line end":     {text: edit(`\n\z`, "")},
		"trailing spaces":      {text: edit(`$`, " \t ")},
		"all indented":         {text: edit(`^`, "    ")},
		"indented twice over":  {text: strings.ReplaceAll(edit(`^( +)`, "$1$1"), "- id", "-   id")},
		"lists not indented":   {text: edit(`^  `, "")},
		"no-break spaces":      {text: edit(`^  |(:) `, "$1\u00a0\u00a0")},
		"capitals":             {text: edit(`tls: implicit`, "TLS: Implicit")},
		"quoted numbers":       {text: edit(`993`, `"993"`)},
		"quoted keys":          {text: edit(`^([ -]*)(\w+):`, `$1"$2":`)},
		"single quotes":        {text: edit(`"`, `'`)},
		"yes for true":         {text: edit(`: true`, ": YES")},
		"spaces before colons": {text: edit(`^([ -]*\w+):`, "$1 :")},
		"a legacy code page":   {encoded(charmap.Windows1252, edit(`invoice `, "Gebühr ")), `:\d+: .*UTF-8`},
		"tabs to indent":       {edit(`^    `, "\t"), `:\d+: .*tab`},
		"typographic quotes":   {edit(`filter_file_type: .*`, "filter_file_name: “*.pdf”"), `:\d+: .*typographic quotes`},
		"an unquoted star":     {edit(`filter_file_type: .*`, "filter_file_name: *.pdf"), `:\d+: .*quote`},
		"a quoted backslash":   {edit(`(/invoice.*/i)`, `"$1"`), `:\d+: .*(backslash|single quotes)`},
		"no space after colon": {edit(`port: `, "port:"), `:\d+: .*space`},
		"a misspelt key":       {edit(`callback_url`, "callbak_url"), `:\d+: .*callback_url`},
		"a Markdown fence":     {"```yaml\n" + string(example) + "```\n", `:\d+: .*(Markdown|fence)`},
		"rich text":            {`{\rtf1\ansi\ansicpg1252 ` + edit(`\n`, "\\\n") + "}", `(?i)rich text|plain text`},
	} {
		if c.text == string(example) {
			t.Fatalf("%s: the example is unchanged", name)
		}
		succeed(t, os.WriteFile(d.Config, []byte(c.text), 0o600))
		switch got := d.Run("check", "--offline", "--json"); {
		case c.cause == "" && (got.Status != 0 || got.Stdout != want):
			t.Errorf("%s: exit status %d, %s%s", name, got.Status, got.Stderr, got.Stdout)
		case c.cause != "" && (got.Status != 2 || got.Stdout != "" || !regexp.MustCompile(c.cause).MatchString(got.Stderr)):
			t.Errorf("%s: exit status %d and %q, want 2 and %s", name, got.Status, got.Stderr, c.cause)
		}
	}
}
