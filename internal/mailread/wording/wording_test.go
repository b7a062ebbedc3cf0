package wording

import (
	"strings"
	"testing"
)

func TestCutField(t *testing.T) {
	for line, want := range map[string]Field{
		"From: a": From, "*Von:* a": From, "*From: *a": From, "**From:** a": From, "OBJET\u00a0: a": Subject, "主\u3000题：a": Subject, "Sent:\ta": Sent,
	} {
		if field, value := CutField(line); field != want || value != "a" {
			t.Errorf("%q gave %d and %q", line, field, value)
		}
	}
	if field, _ := CutField("It came from: a"); field != NoField {
		t.Errorf("prose gave %d", field)
	}
}

func TestTitleOf(t *testing.T) {
	for line, want := range map[string]Title{
		"-----Message d’origine-----":                  Original,
		"İleti başlangıcı:":                            Forwarded,
		"-------- Välitetty viesti / Fwd.Msg --------": Forwarded,
		"----- Forwarded by Ada Byron/Sales -----":     Forwarded,
		"----- Agenda -----":                           NoTitle,
	} {
		if title, marked := TitleOf(line); title != want || !marked {
			t.Errorf("%q gave %d and %t", line, title, marked)
		}
	}
}

func FuzzLine(f *testing.F) {
	f.Add("*主题：* a")
	f.Add("--- Original Message --- From: a")
	f.Fuzz(func(t *testing.T, line string) {
		_, value := CutField(line)
		_, rest := CutRuledTitle(line)
		if !strings.Contains(line, value) || !strings.Contains(line, rest) {
			t.Errorf("made up %q or %q", value, rest)
		}
	})
}
