package profile

import "regexp"

//nolint:misspell // Not all of the names are English.
var table = []Profile{
	{
		Name:       "Gmail",
		capability: "X-GM-EXT-1", // Google, "IMAP Extensions"
		// Gmail's settings, Forwarding and POP/IMAP, "Folder size limits".
		windows: []uint32{1000, 2000, 5000, 10000},
		// Seen in the IMAP dialogues recorded in MailKit's tests.
		AccountModSeq: true,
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
