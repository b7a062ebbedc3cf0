package fetch

import (
	"slices"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/filelist"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/mailread/uuencode"
)

// planInspection asks how closely the webhooks that may want a message need its files examined.
func (m *message) planInspection(needs *settings.Needs, accountID string, folder *event.Folder) {
	m.wanted = event.Inspection{}
	switch {
	case !m.Entered:
	case needs.Inspect == nil:
		m.wanted.Files = needs.Text()
	default:
		for e, unknown := range m.possibleEvents(needs, accountID, folder, m.Undetermined|event.FilesPart) {
			m.wanted = filelist.Union(m.wanted, needs.Inspect(e, unknown))
		}
	}
	if filelist.Lacks(&m.Message.Message, m.worthReading()) {
		m.Undetermined |= event.FilesPart
	}
	// Without a need for the text itself, only the parts that can hold a uuencoded file are fetched.
	if !needs.Text() {
		m.texts = slices.DeleteFunc(m.texts, func(text mailread.TextPart) bool {
			return m.Undetermined&event.FilesPart == 0 || text.Part.Type != "text/plain"
		})
	}
}

// worthReading returns what is wanted, without the hashes. Those matter only if the message
// passes a webhook's filters, and it is then read for its copy.
func (m *message) worthReading() event.Inspection {
	wanted := m.wanted
	wanted.Hashes = false
	return wanted
}

// inspectionNeedsSource reports whether something that is wanted lies inside one of the message's files.
func (m *message) inspectionNeedsSource(needs *settings.Needs) bool {
	if !m.wanted.Files {
		return false
	}
	hasWrappedText := needs.Text() && mailread.WrapsText(m.Files) && !m.Encrypted
	hasForward := needs.Content && mailread.AttachesMessage(m.Files)
	return m.mustParse && !m.Inspected.Files || hasWrappedText || hasForward || filelist.NeedsSource(&m.Message.Message, m.worthReading())
}

// inspectTexts looks for files in the text parts that were fetched. It returns false if there
// may be some, which takes the message's source to list.
func (m *message) inspectTexts() bool {
	if !m.wanted.Files {
		return true
	}
	hasBlock := func(body event.Body) bool { return body.Type == "text/plain" && uuencode.MayContain(body.Content) }
	if m.textCut || slices.ContainsFunc(m.Details.Bodies, hasBlock) {
		return false
	}
	m.Encrypted = m.Encrypted || mailread.IsEncrypted(nil, m.Details.Bodies)
	m.Inspected.Files = true
	m.Undetermined &^= event.FilesPart
	return true
}
