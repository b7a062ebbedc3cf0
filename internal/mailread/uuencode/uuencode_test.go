package uuencode

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
)

// split returns a text without its files, and each file as "name=content", with ? if it is cut short.
func split(t *testing.T, text string) (rest string, files []string) {
	t.Helper()
	without, err := io.ReadAll(Without(strings.NewReader(text), func(block *Block) {
		data, _ := io.ReadAll(block)
		if placed := text[block.Offset:][:block.Size]; placed != string(data) {
			t.Errorf("the block's place has %q, but it gave %q", placed, data)
		}
		var (
			decoder Decoder
			content []byte
		)
		for line := range bytes.Lines(data) {
			content = decoder.AppendLine(content, line)
		}
		files = append(files, fmt.Sprintf("%s=%s%s", block.Name, content, map[bool]string{false: "?"}[block.Complete]))
	}))
	if err != nil {
		t.Fatal(err)
	}
	return string(without), files
}

func TestWithout(t *testing.T) {
	const cat = "begin 644 a cat.txt\n#0V%T\n`\nend\n"
	for _, c := range []struct{ text, rest, files string }{
		{"A\n" + cat + "B\n" + cat, "A\nB\n", "[a cat.txt=Cat a cat.txt=Cat]"},
		{"begin 0600 a\r\n#0V%T\r\n\r\nend", "", "[a=Cat]"},
		{"begin 644 zeros\n#\n \nend\n", "", "[zeros=\x00\x00\x00]"},
		{"begin 644 cut\n#0V%T\nRegards\n", "Regards\n", "[cut=Cat?]"},
		{"> " + cat, "> " + cat, "[]"},
		{"begin 100 things\n\nend\n", "begin 100 things\n\nend\n", "[]"},
		{strings.Repeat("x", 4096) + cat, strings.Repeat("x", 4096) + cat, "[]"},
	} {
		if rest, files := split(t, c.text); rest != c.rest || fmt.Sprint(files) != c.files {
			t.Errorf("%.50q gave %.50q and %q", c.text, rest, files)
		}
	}
}

func FuzzWithout(f *testing.F) {
	f.Add("A\nbegin 644 a\n#0V%T\n`\nend\nB")
	f.Fuzz(func(t *testing.T, text string) {
		rest, files := split(t, text)
		if len(files) == 0 && rest != text || len(files) > 0 && !MayContain(text) {
			t.Errorf("gave %q and %q", rest, files)
		}
	})
}
