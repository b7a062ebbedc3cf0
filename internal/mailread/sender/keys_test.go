package sender

import (
	"slices"
	"strings"
	"sync"
	"testing"
)

func TestKeyNamesAreThoseThatVerifyAsksFor(t *testing.T) {
	var header strings.Builder
	for _, tags := range []string{"d=a.test; s=one", " s = two ;\r\n\td=b.\r\n test", "s=3; d=c.test", "d=d.test; s=4", "d=e.test; s=5", "d=f.test; s=6"} {
		header.WriteString("DKIM-Signature: v=1; a=rsa-sha256; h=from; bh=AAAA; b=AAAA;" + tags + "\r\n")
	}
	header.WriteString("From: a@a.test\r\n\r\n")
	var (
		mu    sync.Mutex
		asked []string
	)
	_, err := Verify(strings.NewReader(header.String()), func(name string) ([]string, error) {
		mu.Lock()
		defer mu.Unlock()
		asked = append(asked, name)
		return nil, nil
	})
	names := KeyNames([]byte(header.String()))
	slices.Sort(asked)
	slices.Sort(names)
	if err != nil || len(names) != maxSignatures || !slices.Equal(names, asked) {
		t.Errorf("KeyNames gave %q, and Verify asked for %q: %v", names, asked, err)
	}
}
