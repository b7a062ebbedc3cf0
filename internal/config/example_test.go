package config

import (
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func example(t *testing.T) string {
	t.Helper()
	t.Setenv("IMAPHOOK_SECRET", "0123456789abcdef")
	t.Setenv("SUPPORT_PASSWORD", "p")
	return readText(t, "../../config.example.yaml")
}

func TestExampleLoads(t *testing.T) {
	c := mustParse(t, example(t))
	if len(c.Warnings) != 0 || len(c.Accounts) != 1 || len(c.Webhooks) != 2 || c.Webhooks[0].Filters.Direction != "in" {
		t.Errorf("got %+v", c)
	}
}

func TestExampleAsPeopleSaveIt(t *testing.T) {
	text := example(t)
	want := toJSON(t, mustParse(t, text).Resolved())
	entry := regexp.MustCompile(`(?m)^([ -]*)(\w+): (\S+)( +#.*)?$`)
	fixedWord := regexp.MustCompile(`^(implicit|now|in|standard|true|imap\.example\.com)$`)
	encodings := []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	}
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
		typographic := false
		saved := entry.ReplaceAllStringFunc(text, func(line string) string {
			parts := entry.FindStringSubmatch(line)
			indent, key, value := parts[1], parts[2], parts[3]
			if fixedWord.MatchString(value) {
				value = pick(value, strings.ToUpper(value), strings.Replace(value, "true", "Yes", 1))
			}
			switch {
			case strings.ContainsAny(value, `"[`):
			case random.IntN(200) == 0:
				value, typographic = "“"+value+"”", true
			default:
				value = pick(value, `"`+value+`"`, "'"+value+"'")
			}
			return strings.ReplaceAll(indent, " ", pick(" ", " ", "\u00a0")) + pick(key, strings.ToUpper(key)) +
				pick(": ", " : ", ":   ", ":\t", ":\u00a0") + value + pick("", "  ", "\t", "\n\t", "\n\t# note", parts[4])
		})
		saved = strings.ReplaceAll(pick("", "---\n")+saved+pick("", "---\n", "...\n"), "\n", pick("\n", "\r\n", "\r"))
		data, err := encodings[random.IntN(len(encodings))].NewEncoder().Bytes([]byte(saved))
		if err != nil {
			t.Fatal(err)
		}
		switch c, err := Parse("c.yaml", data); {
		case typographic:
			if err == nil || !strings.Contains(err.Error(), "typographic quotes") {
				t.Fatalf("seed %d: typographic quotes gave %v", seed, err)
			}
		case err != nil:
			t.Fatalf("seed %d: %v\n%q", seed, err, saved)
		case toJSON(t, c.Resolved()) != want:
			t.Fatalf("seed %d: got %s\nwant %s", seed, toJSON(t, c.Resolved()), want)
		}
	}
}
