package console

import (
	"slices"

	"github.com/imaphook/imaphook/delivery"
)

// group is a part of the form that adds a webhook.
type group struct {
	Title  string
	Fields []field
	// Optional ones are folded away while they are empty.
	Optional bool
}

// Open reports whether the group's fields are shown at first.
func (g group) Open() bool {
	return !g.Optional || slices.ContainsFunc(g.Fields, func(f field) bool { return f.Value != "" || f.Error != "" })
}

// draftGroups lays out the form. A field's Name is all that draftSpec needs to read it.
func draftGroups(account field) []group {
	return []group{
		{Title: "Receiver", Fields: []field{
			{Name: "callback_url", Label: "Callback URL", Type: "url", Blank: "https://app.example.com/mail", Wide: true},
			{Name: "pull", Label: "No URL: its deliveries wait to be pulled", Type: "checkbox", Wide: true},
			{Name: "id", Label: "Id", Blank: "invoices", Hint: "A short name. Left empty, one is made."},
			{Name: "format", Label: "Format", Blank: "contextio; standard if pulled", Options: delivery.Formats()},
		}},
		{Title: "Template", Optional: true, Fields: []field{
			{Name: "body", Label: "Body", Type: "textarea", Wide: true, Blank: `text: "Mail: {{message.subject | cut 80}}"`,
				Hint: "For the format template: YAML or JSON, with fields of the standard format's data in double braces."},
		}},
		{Title: "Which mail", Fields: []field{
			account,
			{Name: "filter_direction", Label: "Direction", Blank: "Received and sent", Options: []string{"in", "out"}},
			{Name: "filter_from", Label: "From", Hint: "Addresses, @domains or names, with commas."},
			{Name: "filter_to", Label: "To", Hint: "Addresses, @domains or names, with commas."},
			{Name: "filter_subject", Label: "Subject", Hint: `Text, or an expression: /invoice \d+/i`},
			{Name: "filter_file_name", Label: "File name", Hint: "Names or wildcards, with commas: *.pdf, *.xml"},
			{Name: "filter_file_type", Label: "File type", Hint: "With commas: application/pdf, image/*"},
			{Name: "filter_recipient", Label: "Delivered for", Hint: "Like To, but also for blind copies, aliases and +tags."},
			{Name: "filter_body", Label: "Text", Hint: "Text, or an expression. It cannot be previewed."},
			{Name: "filter_kind", Label: "Kind", Hint: "With commas: normal, auto_reply, bounce, complaint, receipt, invitation, bulk."},
			{Name: "unpack", Label: "Also find files inside attached messages and zip archives", Type: "checkbox", Wide: true},
		}},
		{Title: "More filters", Optional: true, Fields: []field{
			{Name: "filter_from_domain", Label: "From domain"},
			{Name: "filter_to_domain", Label: "To domain"},
			{Name: "filter_cc", Label: "Cc"},
			{Name: "filter_header", Label: "Header", Blank: "List-Id: text"},
			{Name: "filter_folder_added", Label: "Added to folder", Hint: "Fires on that, instead of on new mail."},
			{Name: "filter_folder_removed", Label: "Removed from folder", Hint: "Fires on that, instead of on new mail."},
			{Name: "filter_thread", Label: "In the thread of", Hint: "A message's id."},
			{Name: "filter_file_revisions", Label: "Revision of file", Hint: "A file's name or id."},
			{Name: "exclude.filter_from", Label: "Except from"},
			{Name: "exclude.filter_subject", Label: "Except with subject", Hint: "With both exceptions, both must hold."},
			{Name: "filter_max_age", Label: "No older than", Blank: "7d", Hint: "Keeps imported mail quiet.", Wide: true},
			{Name: "filter_authenticated", Label: "Only mail whose sender is proved, by DMARC or DKIM", Type: "checkbox", Wide: true},
			{Name: "filter_new_important", Label: "Only mail marked important", Type: "checkbox", Wide: true},
		}},
		{Title: "Callbacks", Optional: true, Fields: []field{
			{Name: "failure_notif_url", Label: "Failure URL", Type: "url", Hint: "Hears when the mailbox cannot be watched.", Wide: true},
			{Name: "secret", Label: "Signing secret", Type: "password", Hint: "By default, the configuration's secret."},
			{Name: "events", Label: "Events", Hint: "In the format's own names, with commas."},
			{Name: "resource", Label: "Resource", Blank: "/email/messages", Hint: "For aurinko: /contacts or /calendars/primary/events.", Wide: true},
			{Name: "include_files", Label: "Files", Blank: "Only list them", Options: []string{delivery.FilesInline, delivery.FilesLink}, Hint: "In the callback, or as signed links."},
			{Name: "max_message_size", Label: "Largest message to copy", Blank: "50MiB", Hint: "For its files, or a format that carries it."},
			{Name: "final_statuses", Label: "Answers that refuse mail", Blank: "404, 422", Hint: "Such a delivery is dead at once."},
			{Name: "disable_statuses", Label: "Answers that disable the webhook", Blank: "410", Hint: "It then stops until you resume it."},
			{Name: "pace", Label: "Wait between requests", Blank: "None; 1s for slack", Hint: "For a receiver that limits its rate.", Wide: true},
			{Name: "include_content", Label: "Include the text, the reply without quotes, and the sender's proof", Type: "checkbox", Wide: true},
			{Name: "include_safe_html", Label: "Include HTML that is safe to show, with links to its pictures", Type: "checkbox", Wide: true},
			{Name: "include_body", Label: "Include the text parts", Type: "checkbox"},
			{Name: "include_header", Label: "Include the header", Type: "checkbox"},
			{Name: "ordered", Label: "Send an account's events strictly in order", Type: "checkbox", Wide: true},
		}},
	}
}
