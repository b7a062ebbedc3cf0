package fetch

import (
	"cmp"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	// longestText is how much of a text part is fetched. It is enough for mailread.MaxBody in
	// any transfer encoding.
	longestText = 3*mailread.MaxBody + mailread.MaxBody/8
	mostTexts   = 64
)

// chooseTexts drops the text parts that would not fit in one response. It returns the
// sections to fetch for the others, separated by spaces, and their size.
func (m *message) chooseTexts() (string, int64) {
	var (
		sections []string
		total    int64
	)
	for i, text := range m.texts {
		if total > 2*longestText || i == mostTexts {
			m.texts = m.texts[:i]
			m.textCut = true
			break
		}
		sections = append(sections, text.Section)
		total += min(text.Part.Size, longestText)
		if text.Part != m.root {
			sections = append(sections, mimeSection(text.Section))
		}
	}
	return strings.Join(sections, " "), total
}

func sortByUID(messages []*message) {
	slices.SortFunc(messages, func(a, b *message) int { return cmp.Compare(a.UID, b.UID) })
}

// readTexts fetches the same sections of several messages in one command. It returns the
// messages of which a section did not come, or is not what the server had described.
func readTexts(conn *client.Conn, sections []string, group []*message) (failed []*message, err error) {
	sortByUID(group)
	uids := make([]uint32, len(group))
	for i, m := range group {
		uids[i] = m.UID
	}
	err = conn.Fetch(uids, client.Items{Sections: sections, SectionLimit: longestText}, func(fetched *client.Message) {
		i, _ := slices.BinarySearch(uids, fetched.UID)
		group[i].keepTexts(fetched)
	})
	return slices.DeleteFunc(group, func(m *message) bool { return len(m.Details.Bodies) == len(m.texts) }), err
}

// keepTexts decodes those of the fetched text parts that agree with their description.
func (m *message) keepTexts(fetched *client.Message) {
	for _, text := range m.texts {
		encoded := fetched.Sections[text.Section]
		header := fetched.Sections[mimeSection(text.Section)]
		if !hasDescribedSize(int64(len(encoded)), min(text.Part.Size, longestText)) || !agreesWithItsHeader(text.Part, header) {
			continue
		}
		body, cut := mailread.Text(text, encoded)
		m.Details.Bodies = append(m.Details.Bodies, body)
		m.textCut = m.textCut || cut || text.Part.Size > longestText
	}
}
