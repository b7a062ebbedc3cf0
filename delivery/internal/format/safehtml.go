package format

import (
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/safehtml"
)

// safeHTML returns the message's HTML made safe to show, with a link to each of its pictures.
// It returns nil if the message has no HTML.
func safeHTML(item Item) *string {
	m := item.Message
	if m.Content.HTML == "" {
		return nil
	}
	links := map[string]string{}
	for i := range m.Files {
		// An attached message has pictures of its own, often with the same ids.
		id := strings.ToLower(strings.Trim(m.Files[i].ContentID, "<>"))
		if id != "" && links[id] == "" && !m.Files[i].Unpacked && item.PictureLink != nil {
			links[id] = item.PictureLink(m.Files[i].ID)
		}
	}
	return new(safehtml.Sanitize(m.Content.HTML, func(id string) string { return links[strings.ToLower(id)] }))
}
