package config

import (
	"strings"
	"testing"
)

func TestMaskURL(t *testing.T) {
	for given, want := range map[string]string{
		"/var/lib/a@b.db":                            "/var/lib/a@b.db",
		"https://h/a@b?c=d@e&user=me":                "https://h/a@b?c=d@e&user=me",
		"https://token@h/p":                          "https://********@h/p",
		"https://h?Access_Token=a&api-key=b&code=c":  "https://h?Access_Token=********&api-key=********&code=********",
		"https://h?sig=a&monkey=b&zip_code=c&token":  "https://h?sig=********&monkey=b&zip_code=c&token",
		"https://token:@h":                           "https://********@h",
		"HTTP://a@b:c@h:81/x@y":                      "HTTP://********@h:81/x@y",
		"socks5://token@p:1080":                      "socks5://********@p:1080",
		"postgres://me:a/b?c#d@h1,h2/name":           "postgres://********@h1,h2/name",
		"postgres://h/name?user=me&sslpassword=a&b=": "postgres://h/name?user=********&sslpassword=********&b=",
		"postgres://h/name?password=a@b":             "postgres://********",
	} {
		if got := MaskURL(given); got != want {
			t.Errorf("%s is shown as %s, want %s", given, got, want)
		}
	}
}

func TestTheDigestFollowsSettingsAndNotTheirTyping(t *testing.T) {
	digest := func(account, webhook string) string {
		cfg, err := Parse("config.yaml", []byte("secret: a-secret-of-some-length\naccounts: [{id: a, imap: {host: h, username: u, "+account+"}}]\n"+
			"webhooks: [{id: w, callback_url: 'http://h/', "+webhook+"}]"))
		if err != nil {
			t.Fatal(err)
		}
		return cfg.Digest
	}
	first := digest("password: p", "headers: {A: a, B: b}")
	if digest(`port: "993",  password: 'p'`, "headers: {B: b, A: a}, format: contextio") != first {
		t.Error("typing changes it")
	}
	for _, edit := range [][2]string{
		{"password: q", "headers: {A: a, B: b}"}, {"password: p", "headers: {A: a, B: c}"},
		{"password: p", "headers: {A: a, B: b}, exclude: {filter_subject: s}"}, {"password: p", "headers: {A: a, B: b}, retry: []"},
		{"password: p", "headers: {A: a, B: b}, timeout: 3s"}, {"password: p", "headers: {A: a, B: b}, active: false"},
	} {
		if digest(edit[0], edit[1]) == first {
			t.Errorf("%q does not change it", edit)
		}
	}
}

func TestSizesAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"64MiB": "64MiB", "64 m": "64MiB", "0.5Gi": "512MiB", "200MB": "200MB", "1024mib": "1GiB",
		"128": "has no unit", "1MiB": "out of range", "-1GiB": "is not a size", "1e9": "is not a size", "MiB": "is not a size",
	} {
		cfg, err := Parse("config.yaml", []byte("memory_budget: "+text))
		if err == nil && cfg.Resolved().MemoryBudget != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %+v, %v; want %s", text, cfg, err, want)
		}
	}
}

func TestMaxStoreSizeIsUnsetUnlessGiven(t *testing.T) {
	for text, want := range map[string]int64{"": 0, "20 GiB": 20 << 30, "1TB": 1e12, "0.5Ti": 1 << 39} {
		cfg, err := Parse("config.yaml", []byte("max_store_size: "+text))
		if err != nil || cfg.MaxStoreSize != want || (cfg.Resolved().MaxStoreSize == "") != (want == 0) {
			t.Errorf("%q gives %+v, %v; want %d", text, cfg, err, want)
		}
	}
}
