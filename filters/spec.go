package filters

// Spec is a webhook's filters as the user wrote them. Empty ones are off.
type Spec struct {
	From          string            `json:"filter_from,omitempty"`
	To            string            `json:"filter_to,omitempty"`
	Cc            string            `json:"filter_cc,omitempty"`
	Recipient     string            `json:"filter_recipient,omitempty"`
	FromDomain    string            `json:"filter_from_domain,omitempty"`
	ToDomain      string            `json:"filter_to_domain,omitempty"`
	Subject       string            `json:"filter_subject,omitempty"`
	Thread        string            `json:"filter_thread,omitempty"`
	NewImportant  string            `json:"filter_new_important,omitempty"`
	FileName      string            `json:"filter_file_name,omitempty"`
	FileType      string            `json:"filter_file_type,omitempty"`
	FileRevisions string            `json:"filter_file_revisions,omitempty"`
	FolderAdded   string            `json:"filter_folder_added,omitempty"`
	FolderRemoved string            `json:"filter_folder_removed,omitempty"`
	Direction     string            `json:"filter_direction,omitempty"`
	Header        map[string]string `json:"filter_header,omitempty"`
	Body          string            `json:"filter_body,omitempty"`
	Kind          string            `json:"filter_kind,omitempty"`
	Authenticated bool              `json:"filter_authenticated,omitempty"`
	MaxAge        string            `json:"filter_max_age,omitempty"`
	// Exclude stops the events for which all of its filters hold.
	Exclude *Spec `json:"exclude,omitempty"`
}
