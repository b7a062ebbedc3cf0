package profile

import "regexp"

// table has a profile for each provider. "Delta Chat's headers" are those of real mail that was
// sent between providers in 2022, kept in the repository deltachat/deltachat-core-rust under
// test-data/message/dkimchecks-2022-09-28. Some of that mail had no SPF record, no signature,
// and an Authentication-Results field of the sender's own.
//
// Two providers in that set have no authServers, because a sender could write their field:
//   - Mail.ru puts its field (mxs.mail.ru) at the end of the header, below the sender's.
//   - Yandex writes no field on mail that has neither SPF nor DKIM.
//
//nolint:misspell // Not all of the names are English.
var table = []Profile{
	{
		Name:       "Gmail",
		capability: "X-GM-EXT-1", // Google, "IMAP Extensions"
		// Gmail's settings, Forwarding and POP/IMAP, "Folder size limits".
		windows: []uint32{1000, 2000, 5000, 10000},
		// Seen in the IMAP dialogues recorded in MailKit's tests.
		AccountModSeq: true,
		// In Delta Chat's headers its one field is above the sender's, also on mail with no SPF or DKIM.
		authServers: []hostedAuthServer{
			{[]string{"imap.gmail.com", "imap.googlemail.com"}, AuthServer{ID: "mx.google.com"}},
		},
		// Google, "Gmail bandwidth limits".
		phrases: phrases{throttled: []string{"[throttled]", "bandwidth limits"}},
	},
	{
		Name:     "Exchange",
		greeting: "Microsoft Exchange",
		domains:  []string{"office365.com", "office365.us", "outlook.com", "outlook.cn"},
		// RFC822.SIZE is an estimate, unless Set-ImapSettings has EnableExactRFC822Size.
		EstimatedSizes: true,
		// Exchange serves each item in these folders as a placeholder message (offlineimap #62).
		// The names are Outlook's defaults.
		notMail: []string{
			"calendar", "contacts", "suggested contacts", "tasks", "notes", "journal", "sync issues",
			"kalender", "kontakte", "aufgaben", "notizen", "synchronisierungsprobleme", // German
			"calendrier", "tâches", "problèmes de synchronisation", // French
			"calendario", "contactos", "tareas", "notas", "diario", "problemas de sincronización", // Spanish
			"contatti", "attività", "note", "problemi di sincronizzazione", // Italian
			"calendário", "contatos", "tarefas", "anotações", "diário", "problemas de sincronização", // Portuguese
			"agenda", "contactpersonen", "taken", "notities", "logboek", "synchronisatieproblemen", // Dutch
			"kontakter", "uppgifter", "anteckningar", "synkroniseringsproblem", // Swedish
			"kontaktpersoner", "opgaver", "noter", "oppgaver", "notater", "logg", "synkroniseringsproblemer", "synkroniseringsfejl", // Danish, Norwegian
			"kalenteri", "yhteystiedot", "tehtävät", "muistiinpanot", "päivyri", "synkronointiongelmat", // Finnish
			"kalendarz", "kontakty", "zadania", "notatki", "dziennik", "problemy z synchronizacją", // Polish
			"kalendář", "úkoly", "poznámky", "deník", "problémy se synchronizací", // Czech
			"takvim", "kişiler", "görevler", "notlar", "günlük", "eşitleme sorunları", // Turkish
			"календарь", "контакты", "задачи", "заметки", "журнал", "дневник", "ошибки синхронизации", // Russian
			"予定表", "連絡先", "タスク", "仕事", "メモ", "ジャーナル", "履歴", "同期の問題", "同期の失敗", // Japanese
			"日历", "联系人", "任务", "便笺", "日记", "同步问题", "行事曆", "連絡人", "工作", "記事", "日誌", "同步問題", // Chinese
			"일정", "연락처", "작업", "메모", "업무 일지", "동기화 문제", // Korean
		},
		// In Delta Chat's headers its one field has no id, and is there also on mail with no SPF or DKIM.
		// In mail of 2026 to the Linux kernel's lists it has the id mx.microsoft.com, and a field
		// that was already in the message has been renamed Authentication-Results-Original.
		authServers: []hostedAuthServer{{
			[]string{"outlook.office365.com", "outlook.office.com", "imap-mail.outlook.com"},
			AuthServer{ID: "mx.microsoft.com", Nameless: true},
		}},
		// Microsoft 365's own answers, as its users have reported them.
		phrases: phrases{
			sessionOver: []string{"accesstokenexpired"},
			noMailbox:   []string{"authenticated but not connected"},
			throttled:   []string{"is throttled"},
			waitMillis:  []string{"suggested backoff time:"},
		},
	},
	{
		Name:       "Yahoo",
		capability: "XYMHIGHESTMODSEQ",
		domains:    []string{"yahoo.com", "yahoo.co.jp", "aol.com"},
		// Yahoo's IMAP documentation for developers, on its limited mode.
		windows: []uint32{10000},
		// In Delta Chat's headers for both Yahoo and AOL, its one field is above the sender's, also on
		// mail with no SPF or DKIM. The id is a machine's, such as atlas206.aol.mail.ne1.yahoo.com.
		authServers: []hostedAuthServer{
			{[]string{"imap.mail.yahoo.com", "imap.aol.com"}, AuthServer{ID: "*.yahoo.com"}},
		},
	},
	{
		Name:    "Fastmail",
		domains: []string{"fastmail.com"},
		// In Delta Chat's headers it writes four fields above the sender's, also on mail with no SPF or
		// DKIM. The fourth has DKIM, DMARC and SPF. In mail that it received from the Linux kernel's
		// developers, its own fields are followed by the Received field of its incoming server.
		authServers: []hostedAuthServer{
			{[]string{"imap.fastmail.com"}, AuthServer{ID: "*.messagingengine.com", Block: true}},
		},
	},
	{
		Name:    "iCloud",
		domains: []string{"mail.me.com"},
		// In Delta Chat's headers it writes a field for each method above the sender's, also on mail with no
		// SPF or DKIM: bimi.icloud.com, dmarc.icloud.com, dkim-verifier.icloud.com and lastly spf.icloud.com.
		// Whole headers that its users published in 2023 and 2026 have them below its Received fields.
		authServers: []hostedAuthServer{
			{[]string{"imap.mail.me.com"}, AuthServer{ID: "*.icloud.com", Block: true}},
		},
	},
	{
		Name:    "Zoho",
		domains: []string{"zoho.com", "zoho.eu"},
		// In Delta Chat's headers for zohomail.eu its one field is above the sender's. On mail with no SPF
		// or DKIM it has the id alone. The id mx.zohomail.com was seen only as its users quote it.
		authServers: []hostedAuthServer{
			{[]string{"imap.zoho.com", "imappro.zoho.com"}, AuthServer{ID: "mx.zohomail.com"}},
			{[]string{"imap.zoho.eu", "imappro.zoho.eu"}, AuthServer{ID: "mx.zohomail.eu"}},
		},
	},
	{
		Name:    "NetEase",
		domains: []string{"163.com", "126.com", "188.com", "yeah.net"},
		// NetEase's help page on "Unsafe Login". Other servers break on ID.
		NeedsID: true,
		phrases: phrases{needsID: []string{"unsafe login"}},
	},
	{
		Name:     "GreenMail",
		greeting: "GreenMail",
		// Seen on GreenMail 2.1.
		PaddedSizes: true,
	},
}

// storeFields are the header fields, in lower case, that mail stores and clients
// add to their own copy of a message, so they can differ between two copies.
// They are left out of a message's fingerprint on every server. Adding a field here
// therefore changes the fingerprint of all mail that has it.
var storeFields = map[string]bool{
	// gluon, in Proton Bridge, whenever it rebuilds its cache (seen).
	"x-pm-gluon-id": true,
	// GNU Mailutils (seen), and mbox files as Dovecot's manual describes them.
	"x-uid": true, "x-imap": true, "x-imapbase": true, "x-keywords": true, "status": true, "x-status": true,
	"content-length": true, "x-uidl": true,
	// Thunderbird, Evolution, mbsync and OfflineIMAP, when they move mail by uploading it.
	"x-mozilla-status": true, "x-mozilla-status2": true, "x-mozilla-keys": true, "x-evolution": true,
	"x-evolution-source": true, "x-tuid": true, "x-offlineimap": true,
}

// lockFile matches the lock files that GNU Mailutils briefly lists as folders while it locks
// a folder (seen). It has no profile, because its greeting does not identify it.
var lockFile = regexp.MustCompile(`^(.+?)\.(?:lock|\d+\.\d{10}\.[^/]+)$`)

// LockedBy returns the folder for which name would be the lock file, or "" if name does not look like one.
func LockedBy(name string) string {
	if match := lockFile.FindStringSubmatch(name); match != nil {
		return match[1]
	}
	return ""
}

// AddedByStore reports whether a header field of that name belongs to one copy
// of a message, and not to the message.
func AddedByStore(name []byte) bool {
	var lower [24]byte
	if len(name) > len(lower) {
		return false
	}
	for i, c := range name {
		lower[i] = c
		if 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return storeFields[string(lower[:len(name)])]
}
