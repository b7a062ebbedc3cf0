package format

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/imaphook/imaphook/delivery/internal/template"
	"github.com/imaphook/imaphook/internal/payload"
)

var slack = onNewMail(Format{
	Name:      "slack",
	Body:      slackBody,
	Reads:     func(*Hook) Reads { return Reads{Content: true} },
	Pace:      time.Second,
	SecretURL: true,
	Statuses: map[int]Verdict{
		http.StatusBadRequest: Refused, http.StatusForbidden: Refused, http.StatusNotFound: Refused, http.StatusGone: Refused,
	},
})

// slackMessage is sent with every option false, because a stranger wrote its text. Slack then
// applies no formatting, resolves no @names and fetches no preview of a link.
type slackMessage struct {
	Text        string `json:"text"`
	Markup      bool   `json:"mrkdwn"`
	LinkNames   bool   `json:"link_names"`
	UnfurlLinks bool   `json:"unfurl_links"`
	UnfurlMedia bool   `json:"unfurl_media"`
}

func slackBody(c Call) any {
	const mostFiles, mostLines = 10, 12
	m := c.Items[0].Message
	from := payload.Sender(m)
	who := slackLine(from.Email, 254)
	if name := slackLine(from.Name, 100); name != "" && who != "" {
		who += " (" + name + ")" // The address is first, since anyone can choose a name.
	} else if name != "" {
		who = name
	}
	text := "From: " + cmp.Or(who, "(no sender)") + "\nSubject: " + cmp.Or(slackLine(m.Subject, 300), "(no subject)")
	var names []string
	for i := range m.Files[:min(len(m.Files), mostFiles)] {
		names = append(names, slackLine(fileName(&m.Files[i]), 100))
	}
	if more := len(m.Files) - mostFiles; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	if names != nil {
		text += "\nFiles: " + strings.Join(names, ", ")
	}
	content := contentOf(m)
	lines := strings.SplitN(strings.TrimSpace(cmp.Or(content.Reply, content.Text)), "\n", mostLines+1)
	if len(lines) > mostLines {
		lines[mostLines] = "…"
	}
	if reply := slackText(strings.Join(lines, "\n"), 700); reply != "" {
		text += "\n\n" + reply
	}
	return &slackMessage{Text: text}
}

func slackLine(text string, most int) string { return slackText(template.Line(text), most) }

// slackText escapes a text and limits it to most characters. It never cuts inside an entity such as &amp;.
func slackText(text string, most int) string {
	escaped := template.Cut(template.Slack(template.Cut(text, most)), most)
	if start := strings.LastIndexByte(escaped, '&'); start > strings.LastIndexByte(escaped, ';') {
		return escaped[:start] + "…"
	}
	return escaped
}
