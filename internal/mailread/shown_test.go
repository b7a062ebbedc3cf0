package mailread

import (
	"fmt"
	"strings"
	"testing"
)

func TestTextAsShownIsThatOfThePartsThatAMailProgramShows(t *testing.T) {
	plain := func(text string) string { return "Content-Type: text/plain\r\n\r\n" + text }
	html := func(text string) string { return "Content-Type: text/html\r\n\r\n" + text }
	of := func(subtype string, parts ...string) string {
		return fmt.Sprintf("Content-Type: multipart/%s; boundary=%[1]s\r\n\r\n--%[1]s\r\n%s\r\n--%[1]s--\r\n", subtype, strings.Join(parts, "\r\n--"+subtype+"\r\n"))
	}
	for name, c := range map[string]struct{ message, want string }{
		"HTML after plain text":    {of("alternative", plain("unseen"), html("<b>seen</b>")), "seen"},
		"HTML before plain text":   {of("alternative", html("seen"), plain("unseen")), "seen"},
		"empty HTML":               {of("alternative", plain("unseen"), html("")), ""},
		"two plain texts":          {of("alternative", plain("unseen"), plain("seen")), "seen"},
		"a related part":           {of("alternative", plain("unseen"), of("related", html("seen"), plain("unseen"), html("unseen"))), "seen"},
		"a list's footer":          {of("mixed", of("alternative", plain("unseen"), html("seen")), plain("footer")), "seen\nfooter"},
		"plain text over the size": {of("alternative", plain(strings.Repeat("unseen ", MaxBody/6)), html("seen")), ""},
	} {
		whole, err := Options{AsShown: true}.Read(strings.NewReader("Subject: a\r\n" + c.message))
		if got := whole.Message().Content.Text; err != nil || got != c.want {
			t.Errorf("%s: got %.50q, want %q: %v", name, got, c.want, err)
		}
	}
}
