package config

import (
	"strings"
	"testing"
)

func TestFingerprintsAsToolsPrintThem(t *testing.T) {
	want, pairs := strings.Repeat("a1", 32), strings.Repeat("A1:", 31)+"A1"
	for _, text := range []string{
		want, pairs, "sha256 Fingerprint=" + pairs, "SHA256: " + pairs, "SHA-256 " + strings.ReplaceAll(pairs, ":", " "), "sha256:" + want,
	} {
		account, err := new(Config).Account(AccountSpec{ID: "a", IMAP: IMAPSpec{Host: "h", Username: "u", Password: "p", TLSFingerprint: text}})
		if err != nil || account.IMAP.TLSFingerprint != want {
			t.Errorf("%s: got %q, %v", text, account.IMAP.TLSFingerprint, err)
		}
	}
}

func TestSameRoute(t *testing.T) {
	pin := strings.Repeat("a1", 32)
	old := IMAPSpec{Host: "a.test", Proxy: "socks5://u:p@proxy.test", TLSFingerprint: pin}
	for name, c := range map[string]struct {
		change func(*IMAPSpec)
		same   bool
	}{
		"spelling":            {func(s *IMAPSpec) { s.Host, s.TLSFingerprint = "A.test", strings.ToUpper(pin) }, true},
		"proxy's credentials": {func(s *IMAPSpec) { s.Proxy = "socks5://v:q@proxy.test" }, true},
		"host":                {func(s *IMAPSpec) { s.Host = "b.test" }, false},
		"proxy":               {func(s *IMAPSpec) { s.Proxy = "socks5://u:p@other.test" }, false},
		"certificate":         {func(s *IMAPSpec) { s.TLSFingerprint = strings.Repeat("b2", 32) }, false},
		"outdated TLS":        {func(s *IMAPSpec) { s.TLSLegacy = true }, false},
		"no TLS":              {func(s *IMAPSpec) { s.TLS = "None" }, false},
	} {
		next := old
		c.change(&next)
		if next.SameRoute(&old) != c.same {
			t.Errorf("%s: got %v", name, !c.same)
		}
	}
}
