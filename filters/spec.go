package filters

// Spec is a webhook's filters as the user wrote them. Empty ones are off.
type Spec struct {
	From          string            `json:"filter_from,omitempty" doc:"Addresses, @domains, parts of names, or /expressions/, with commas between them"`
	To            string            `json:"filter_to,omitempty" doc:"Like filter_from, on To"`
	Cc            string            `json:"filter_cc,omitempty" doc:"Like filter_from, on Cc"`
	Recipient     string            `json:"filter_recipient,omitempty" doc:"Like filter_from, on the address that the mail was delivered for and on To, Cc and Bcc"`
	FromDomain    string            `json:"filter_from_domain,omitempty" doc:"Domains, with commas between them"`
	ToDomain      string            `json:"filter_to_domain,omitempty" doc:"Domains, with commas between them"`
	Subject       string            `json:"filter_subject,omitempty" doc:"Text that the subject contains, or an /expression/"`
	Thread        string            `json:"filter_thread,omitempty" doc:"The message_id, email_message_id or gmail_thread_id of any message in the thread"`
	NewImportant  string            `json:"filter_new_important,omitempty" doc:"1 for mail that arrived marked as important"`
	FileName      string            `json:"filter_file_name,omitempty" doc:"A whole file name, wildcards such as *.pdf, a list of those, or an /expression/"`
	FileType      string            `json:"filter_file_type,omitempty" doc:"Media types such as application/pdf or image/*, with commas between them"`
	FileRevisions string            `json:"filter_file_revisions,omitempty" doc:"A file_id or a file name, of which a file is a revision"`
	FolderAdded   string            `json:"filter_folder_added,omitempty" doc:"A folder's complete name, or a role such as \\Sent"`
	FolderRemoved string            `json:"filter_folder_removed,omitempty" doc:"A folder's complete name, or a role such as \\Sent"`
	Direction     string            `json:"filter_direction,omitempty" doc:"in, or out for mail in Sent"`
	Header        map[string]string `json:"filter_header,omitempty" doc:"For each field's name, text that it contains or an /expression/"`
	Body          string            `json:"filter_body,omitempty" doc:"Text that the message's text contains, or an /expression/"`
	Kind          string            `json:"filter_kind,omitempty" doc:"Some of normal, auto_reply, bounce, complaint, receipt, invitation and bulk, with commas between them"`
	Authenticated bool              `json:"filter_authenticated,omitempty" doc:"Only mail that DMARC or DKIM proves to be from its From domain"`
	MaxAge        string            `json:"filter_max_age,omitempty" doc:"Only mail that was received no longer ago than this, such as 7d"`
	// Exclude stops the events for which all of its filters hold.
	Exclude *Spec `json:"exclude,omitempty" doc:"Mail that matches all of these filters is skipped"`
}
