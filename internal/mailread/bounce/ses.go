package bounce

import (
	"encoding/json"
	"strings"

	"github.com/imaphook/imaphook/event"
)

type sesRecipient struct{ EmailAddress, Status, DiagnosticCode string }

// sesNotification is Amazon SES's JSON, or the envelope of SNS around it.
type sesNotification struct {
	Message string
	Bounce  struct {
		BounceType        string
		BouncedRecipients []sesRecipient
	}
	Complaint struct {
		ComplaintFeedbackType string
		ComplainedRecipients  []sesRecipient
	}
	Delivery struct {
		SMTPResponse string
		Recipients   []string
	}
}

// ReadSES reads the notifications that Amazon SES sends by mail, as JSON.
func ReadSES(text string) (reports []event.Report) {
	// A relay breaks a line that is too long with "!", and the next starts with a space.
	text = strings.NewReplacer("!\n ", "", "\n", "", `\u0000`, "").Replace(text)
	var n sesNotification
	if json.NewDecoder(strings.NewReader(text)).Decode(&n) != nil || n.Message != "" && json.Unmarshal([]byte(n.Message), &n) != nil {
		return nil
	}
	for _, r := range n.Bounce.BouncedRecipients {
		diagnostic := strings.TrimSpace(strings.TrimPrefix(r.DiagnosticCode, "smtp;"))
		reports = append(reports, event.Report{
			Recipient: r.EmailAddress, Action: "failed", Status: Status(r.Status, diagnostic), Diagnostic: diagnostic,
			Permanent: n.Bounce.BounceType == "Permanent",
		})
	}
	for _, r := range n.Complaint.ComplainedRecipients {
		reports = append(reports, event.Report{Recipient: r.EmailAddress, Action: "complained", Diagnostic: cutDiagnostic(n.Complaint.ComplaintFeedbackType)})
	}
	for _, recipient := range n.Delivery.Recipients {
		reports = append(reports, event.Report{Recipient: recipient, Action: "delivered", Status: "2.0.0", Diagnostic: cutDiagnostic(n.Delivery.SMTPResponse)})
	}
	return reports[:min(len(reports), maxRecipients)]
}
