package sender

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/imaphook/imaphook/internal/testbed"
)

func TestMain(m *testing.M) { testbed.RunWithoutLeaks(m) }

func TestStamped(t *testing.T) {
	const passed = "mx.test; spf=pass smtp.mailfrom=x.test; dmarc=pass header.from=example.org"
	for _, c := range []struct{ id, fields, want string }{
		{"mx.test", passed, "{true pass none pass} true"},
		{"mx.test", "other.test; dmarc=fail|MX.test 1; dkim=fail header.d=a.test;\r\n\tdkim=pass (2048; ok) header.i=@example.org", "{true none pass none} true"},
		{"mx.test", "mx.test; dmarc=fail header.from=example.org|" + passed, "{false none none fail} false"},
		{"mx.test", "mx.test; spf=pass|" + passed, "{false pass none none} false"},
		{"mx.test", "mx.test; dkim=pass header.d=ample.org; dkim=pass header.d=org", "{false none pass none} true"},
		{"mx.test", "mx.test; dmarc=pass header.from=x.test", "{false none none pass} false"},
		{"mx.test", `mx.test; dkim=none (a; dmarc=pass ) smtp.mailfrom="b; dmarc=pass "@x =?utf-8?q?=3B_dmarc=3Dpass?=`, "{false none none none} true"},
		{"mx.test", "mx.test; dmarc=pass; dmarc=fail", "{false none none fail} false"},
		{"mx.test", passed + "\r\nFrom: boss@example.org", "{false pass none pass} false"},
		{"mx.test", "mx.test; dkim=pass; spf=pass", "{false pass pass none} false"},
		{"mx.other", passed, "{false none none none} false"},
		{"", "; dmarc=pass", "{false none none none} false"},
		{"*.yahoo.com", "atlas1.mail.yahoo.com; dmarc=pass(p=REJECT) header.from=example.org;", "{true none none pass} true"},
		{Server{ID: "mx.microsoft.com", Nameless: true}.String(), "spf=pass (sender IP is 192.0.2.1) smtp.mailfrom=a; dkim=none;dmarc=pass action=none header.from=example.org;", "{true pass none pass} true"},
		{"mx.google.com", "spf=pass; dmarc=pass", "{false none none none} false"},
	} {
		header := "Authentication-Results: " + strings.ReplaceAll(c.fields, "|", "\r\nAuthentication-Results: ") + "\r\nFrom: ada@example.org\r\n\r\n"
		if got := fmt.Sprint(Stamped([]byte(header), c.id)); got != c.want {
			t.Errorf("%s: got %s, want %s", c.fields, got, c.want)
		}
	}
}

// The messages in testdata were signed by dkimpy 1.1.8, with keys that were then thrown away.
func fixture(t testing.TB, name string) string {
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func lookup(t testing.TB) func(string) ([]string, error) {
	var records map[string][]string
	if err := json.Unmarshal([]byte(fixture(t, "dns.json")), &records); err != nil {
		t.Fatal(err)
	}
	return func(name string) ([]string, error) {
		if strings.HasPrefix(name, "slow.") {
			return nil, &net.DNSError{IsTimeout: true}
		}
		return records[name], nil
	}
}

func TestVerify(t *testing.T) {
	rsa, ed, stranger := fixture(t, "rsa.eml"), fixture(t, "ed25519.eml"), fixture(t, "stranger.eml")
	signature, unsigned, _ := strings.Cut(stranger, "From: Ada")
	for name, c := range map[string][2]string{
		"RSA":                {rsa, "true pass"},
		"Ed25519":            {ed, "true pass"},
		"line ends changed":  {strings.ReplaceAll(rsa, "\r", ""), "true pass"},
		"second signature":   {signature + rsa, "true pass"},
		"body changed":       {strings.Replace(rsa, "100 euros", "900 euros", 1), "false fail"},
		"body added to":      {ed + "More\r\n", "false fail"},
		"subject changed":    {strings.Replace(rsa, "Order 41", "Order 42", 1), "false fail"},
		"another domain":     {stranger, "false pass"},
		"a second From":      {"From: boss@example.org\r\n" + rsa, "false pass"},
		"a second Subject":   {"Subject: Order 42\r\n" + rsa, "false pass"},
		"two Reply-To":       {"Reply-To: a@x.test\r\nreply-to : b@x.test\r\n" + rsa, "false pass"},
		"unsigned":           {"From: Ada" + unsigned, "false none"},
		"no key":             {strings.Replace(rsa, "s=rsa", "s=gone", 1), "false permerror"},
		"DNS is down":        {strings.Replace(rsa, "s=rsa", "s=slow", 1), "false temperror"},
		"sixth signature":    {strings.Repeat(signature, maxSignatures) + rsa, "false pass"},
		"endless header":     {rsa[:len(rsa)/2] + strings.Repeat("\r\nA: b", maxHeaderLines), "false permerror"},
		"text behind blanks": {rsa + strings.Repeat("\r\n", maxBlankRun) + "More", "false permerror"},
	} {
		a, err := Verify(strings.NewReader(c[0]), lookup(t))
		if got := fmt.Sprint(a.Authenticated, " ", a.DKIM); err != nil || got != c[1] || IsSigned([]byte(c[0])) != (name != "unsigned") {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, c[1])
		}
	}
	a, err := Verify(io.MultiReader(strings.NewReader(signature+rsa), iotest.ErrReader(io.ErrClosedPipe)), lookup(t))
	if a.Authenticated || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a failed read gave %v, %v", a, err)
	}
}

func FuzzSender(f *testing.F) {
	f.Add("Authentication-Results: mx.test; dkim=pass (a) header.i=\"b\"@example.org; dmarc=fail\r\n" + fixture(f, "rsa.eml"))
	f.Add(fixture(f, "ed25519.eml"))
	lookupTXT := lookup(f)
	f.Fuzz(func(t *testing.T, message string) {
		for _, server := range []Server{{ID: "mx.test"}, {ID: "mx.test", Nameless: true}, {ID: "*.test", Block: true}} {
			a, stamped := Stamped([]byte(message), server.String())
			if a.Authenticated && (!stamped || a.DKIM != pass && a.DMARC != pass) {
				t.Errorf("%v stamped %v", server, a)
			}
		}
		if a, err := Verify(strings.NewReader(message), lookupTXT); err != nil || a.Authenticated && !strings.Contains(message, "euros.") {
			t.Errorf("verified %v, %v", a, err)
		}
	})
}
