package client

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// usualSharedPrefixes are assumed for a server that does not answer NAMESPACE.
var usualSharedPrefixes = []string{"Shared/", "shared/", "shared.", "#shared", "#public", "Other Users", "Shared Folders", "user/", "user."}

// describe fills in each folder's name, prefix, role and kind, and returns the prefix of personal
// folders. The first entry must be INBOX. A personal folder gets a role by its name only if no
// other has that role by a special-use attribute (RFC 6154).
func describe(entries []*folderEntry, namespaces wire.Namespaces, known *profile.Profile) string {
	assignNames(entries)
	entries[0].folder.Role = event.Inbox
	var personal []*folderEntry
	for _, e := range entries[1:] {
		e.folder.Role = roleByAttribute(e.Attributes)
		i := slices.IndexFunc(namespaces.Shared, func(prefix string) bool { return strings.HasPrefix(e.folder.Name, prefix) })
		e.folder.Shared = i >= 0
		if e.folder.Shared {
			e.folder.Role = cmp.Or(e.folder.Role, sharedRole(e.path(namespaces.Shared[i])))
		} else {
			personal = append(personal, e)
		}
	}
	prefix := cmp.Or(namespaces.Personal, inboxPrefix(personal))
	hasAttributeFor := map[event.Role]bool{}
	for _, e := range personal {
		hasAttributeFor[e.folder.Role] = true
	}
	for _, e := range personal {
		if strings.HasPrefix(e.folder.Name, prefix) {
			e.folder.Prefix = prefix
		}
		if role := roleByName(strings.TrimPrefix(e.folder.Name, prefix)); e.folder.Role == "" && !hasAttributeFor[role] {
			e.folder.Role = role
		}
		e.folder.NotMail = known.HoldsNoMail(e.path(prefix)[0])
	}
	return prefix
}

// path returns the levels of a folder's name after a prefix.
func (e *folderEntry) path(prefix string) []string {
	name := strings.TrimPrefix(e.folder.Name, prefix)
	if e.Delimiter == "" {
		return []string{name}
	}
	return strings.Split(strings.TrimPrefix(name, e.Delimiter), e.Delimiter)
}

// inboxPrefix returns INBOX and its delimiter if every folder is inside INBOX, as on Courier
// and Cyrus. Otherwise it returns "".
func inboxPrefix(entries []*folderEntry) string {
	if len(entries) == 0 || entries[0].Delimiter == "" {
		return ""
	}
	prefix := inbox + entries[0].Delimiter
	if slices.ContainsFunc(entries, func(e *folderEntry) bool { return !strings.HasPrefix(e.folder.Name, prefix) }) {
		return ""
	}
	return prefix
}

// sharedRole returns the role that a shared folder has by its name. Only a folder at the top
// of its owner's mailbox has one, so path must be like "ann/Sent" or "ann/INBOX/Sent".
func sharedRole(path []string) event.Role {
	if len(path) == 2 || len(path) == 3 && strings.EqualFold(path[1], inbox) {
		return roleByName(path[len(path)-1])
	}
	return ""
}

// assignNames decodes the name of each folder. If several decode to the same name, the
// later ones get a number, as in "Entwürfe (2)".
func assignNames(entries []*folderEntry) {
	uses := make(map[string]int, len(entries))
	var duplicates []*folderEntry
	for _, e := range entries {
		e.folder.Wire, e.folder.Name = e.Name, wire.DecodeName(e.Name)
		uses[e.folder.Name]++
		if uses[e.folder.Name] > 1 {
			duplicates = append(duplicates, e)
		}
	}
	last := map[string]int{}
	for _, e := range duplicates {
		for base := e.folder.Name; uses[e.folder.Name] > 0; {
			last[base]++
			e.folder.Name = fmt.Sprintf("%s (%d)", base, last[base]+1)
		}
		uses[e.folder.Name]++
	}
}

func roleByAttribute(attributes []string) event.Role {
	for _, attribute := range attributes {
		if role, ok := event.ParseRole(attribute); ok && role != event.Inbox {
			return role
		}
	}
	return ""
}

// roleByName returns the role for which common servers and mail programs use that name, or "".
func roleByName(name string) event.Role {
	switch strings.ToLower(name) {
	case "sent", "sent items", "sent mail", "sent messages", "sent-mail", "gesendet", "gesendete elemente",
		"gesendete objekte", "envoyés", "éléments envoyés", "messages envoyés", "enviados", "elementos enviados",
		"itens enviados", "posta inviata", "inviata", "verzonden", "verzonden items", "skickat", "sendt", "lähetetyt",
		"wysłane", "odeslané", "отправленные", "已发送", "已发送邮件", "寄件備份", "送信済み",
		"送信済みアイテム", "보낸편지함":
		return event.Sent
	case "drafts", "draft", "entwürfe", "brouillons", "borradores", "rascunhos", "bozze", "concepten", "utkast",
		"kladder", "luonnokset", "robocze", "wersje robocze", "koncepty", "черновики", "草稿箱", "草稿", "下書き", "임시보관함":
		return event.Drafts
	case "junk", "spam", "junk e-mail", "junk email", "junk mail", "junk-e-mail", "bulk", "bulk mail", "spamverdacht",
		"courrier indésirable", "indésirables", "correo no deseado", "lixo eletrônico", "posta indesiderata",
		"ongewenste e-mail", "skräppost", "roskaposti", "спам", "垃圾邮件", "垃圾郵件", "迷惑メール", "스팸편지함":
		return event.Junk
	case "trash", "deleted", "deleted items", "deleted messages", "bin", "papierkorb", "gelöscht", "gelöschte elemente",
		"gelöschte objekte", "corbeille", "éléments supprimés", "papelera", "elementos eliminados", "lixeira",
		"itens excluídos", "cestino", "posta eliminata", "prullenbak", "verwijderde items", "papperskorg", "roskakori",
		"kosz", "koš", "корзина", "удаленные", "удалённые", "已删除", "已删除邮件", "垃圾桶", "ゴミ箱", "削除済みアイテム", "휴지통":
		return event.Trash
	case "outbox", "postausgang", "boîte d'envoi", "boîte d’envoi", "bandeja de salida", "caixa de saída", "posta in uscita",
		"postvak uit", "utkorg", "utkorgen", "udbakke", "utboks", "lähtevät", "skrzynka nadawcza", "pošta k odeslání",
		"исходящие", "发件箱", "寄件匣", "送信トレイ", "보낼 편지함":
		return event.Outbox
	case "scheduled", "send later":
		return event.Scheduled
	case "archive", "archives", "archiv", "archivo", "arquivo", "archivio", "archief", "arkiv", "archiwum", "архив", "归档", "アーカイブ":
		return event.Archive
	}
	return ""
}
