package settings

import (
	"testing"

	"github.com/imaphook/imaphook/event"
)

func TestFolderPatterns(t *testing.T) {
	sent := event.Folder{Name: "[Gmail]/Gesendet", Role: event.Sent}
	prefixed := event.Folder{Name: "INBOX.Work.Done", Prefix: "INBOX."}
	for _, c := range []struct {
		pattern string
		folder  event.Folder
		want    bool
	}{
		{"*", sent, true},
		{"[Gmail]/*", sent, true},
		{"[gmail]/gesende?", sent, true},
		{`\Sent`, sent, true},
		{"Gesendet", sent, false},
		{"*send", sent, false},
		{"*e*e*t", sent, true},
		{"Work.*", prefixed, true},
		{"Work.Done", prefixed, true},
		{"Work", prefixed, false},
		{"Entw?rfe", event.Folder{Name: "Entwürfe"}, true},
	} {
		if got := anyMatches([]string{c.pattern}, c.folder); got != c.want {
			t.Errorf("%q on %q = %v", c.pattern, c.folder.Name, got)
		}
	}
}

func TestExcludesOnlyWhenCertain(t *testing.T) {
	all := []string{"*"}
	for _, c := range []struct {
		folders, exclude []string
		name             string
		want             bool
	}{
		{all, nil, "Work", false},
		{all, []string{"Work*"}, "work/done", true},
		{all, []string{`\Sent`}, `\sent`, true},
		{all, []string{`\Sent`}, "Work", false},
		{[]string{"INBOX"}, nil, "Work", true},
		{[]string{"INBOX.*"}, nil, "Work", false},
		{[]string{`\Sent`}, nil, "Gesendet", false},
		{[]string{`\Sent`}, nil, "INBOX", true},
		{[]string{`\Sent`}, nil, `\Trash`, true},
		{[]string{"Gesendet"}, nil, `\Sent`, false},
	} {
		if got := (Selection{Include: c.folders, Exclude: c.exclude}).LeavesOut(c.name); got != c.want {
			t.Errorf("folders %q, exclude %q: LeavesOut(%q) = %v", c.folders, c.exclude, c.name, got)
		}
	}
}
