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

const inbox = "INBOX"

// selectable returns the folders that can be opened, in an order that does not
// depend on the server's.
func (s *survey) selectable() []*entry {
	// INBOX always exists (RFC 9051, section 5.1), listed or not.
	entries := []*entry{cmp.Or(s.entries[inbox], &entry{Listed: wire.Listed{Name: inbox}})}
	s.entries[inbox] = entries[0]
	for name, e := range s.entries {
		if e.Delimiter != "." && strings.Contains(name, ".") {
			if locked := profile.LockedBy(name); locked != "" && s.entries[locked] != nil {
				continue
			}
		}
		if name != inbox && name != "" && !hasAttribute(e.Listed, `\Noselect`) && !hasAttribute(e.Listed, `\NonExistent`) {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries[1:], func(a, b *entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

func hasAttribute(l wire.Listed, name string) bool {
	return slices.ContainsFunc(l.Attributes, func(attribute string) bool { return strings.EqualFold(attribute, name) })
}

// usualSharedPrefixes stand in for the namespaces of a server that names none.
var usualSharedPrefixes = []string{"Shared/", "shared/", "shared.", "#shared", "#public", "Other Users", "Shared Folders", "user/", "user."}

// describe gives each folder, INBOX being the first, its name, prefix and role. It
// returns the prefix of personal folders.
func describe(entries []*entry, spaces wire.Namespaces, known *profile.Profile) string {
	assignNames(entries)
	entries[0].folder.Role = event.Inbox
	var personal []*entry
	for _, e := range entries[1:] {
		e.folder.Role = roleByFlag(e.Attributes)
		i := slices.IndexFunc(spaces.Shared, func(prefix string) bool { return strings.HasPrefix(e.folder.Name, prefix) })
		if e.folder.Shared = i >= 0; e.folder.Shared {
			e.folder.Role = cmp.Or(e.folder.Role, sharedRole(e.path(spaces.Shared[i])))
		} else {
			personal = append(personal, e)
		}
	}
	prefix := cmp.Or(spaces.Personal, inboxPrefix(personal))
	flagged := map[event.Role]bool{}
	for _, e := range personal {
		flagged[e.folder.Role] = true
	}
	for _, e := range personal {
		if strings.HasPrefix(e.folder.Name, prefix) {
			e.folder.Prefix = prefix
		}
		if role := roleByName(strings.TrimPrefix(e.folder.Name, prefix)); e.folder.Role == "" && !flagged[role] {
			e.folder.Role = role
		}
		e.folder.NotMail = known.HoldsNoMail(e.path(prefix)[0])
	}
	return prefix
}

// path returns the levels of a folder's name after a prefix.
func (e *entry) path(prefix string) []string {
	name := strings.TrimPrefix(e.folder.Name, prefix)
	if e.Delimiter == "" {
		return []string{name}
	}
	return strings.Split(strings.TrimPrefix(name, e.Delimiter), e.Delimiter)
}

// inboxPrefix returns the prefix of a server that keeps every folder inside INBOX.
func inboxPrefix(entries []*entry) string {
	if len(entries) == 0 || entries[0].Delimiter == "" {
		return ""
	}
	prefix := inbox + entries[0].Delimiter
	if slices.ContainsFunc(entries, func(e *entry) bool { return !strings.HasPrefix(e.folder.Name, prefix) }) {
		return ""
	}
	return prefix
}

// sharedRole is the role of a folder at the top of a shared mailbox, whose
// owner's name comes first in path.
func sharedRole(path []string) event.Role {
	if len(path) == 2 || len(path) == 3 && strings.EqualFold(path[1], inbox) {
		return roleByName(path[len(path)-1])
	}
	return ""
}

// assignNames numbers the folders whose different spellings decode alike.
func assignNames(entries []*entry) {
	uses := make(map[string]int, len(entries))
	var twins []*entry
	for _, e := range entries {
		e.folder.Wire, e.folder.Name = e.Name, wire.DecodeName(e.Name)
		uses[e.folder.Name]++
		if uses[e.folder.Name] > 1 {
			twins = append(twins, e)
		}
	}
	last := map[string]int{}
	for _, e := range twins {
		for base := e.folder.Name; uses[e.folder.Name] > 0; {
			last[base]++
			e.folder.Name = fmt.Sprintf("%s (%d)", base, last[base]+1)
		}
		uses[e.folder.Name]++
	}
}

func roleByFlag(attributes []string) event.Role {
	for _, attribute := range attributes {
		if role, ok := event.ParseRole(attribute); ok && role != event.Inbox {
			return role
		}
	}
	return ""
}

// roleByName knows the names that common servers and mail programs use.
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
