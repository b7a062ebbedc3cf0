package mailread

import (
	"bytes"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/bounce"
	"github.com/imaphook/imaphook/internal/mailread/calendar"
)

// KindOf tells a message's kind from its header and its list of parts. If those
// leave it open, settled is false and Read gives the answer; kind is then the
// best guess. Only reports, suspected bounces and unlabelled calendars are open.
// account is the address of the mailbox that holds the message.
func KindOf(rawHeader []byte, root *Part, account string) (kind event.Kind, settled bool) {
	c := cluesOf(rawHeader, root, account)
	switch {
	case c.feedback:
		return event.KindComplaint, false
	case c.receipt:
		return event.KindReceipt, false
	case c.certain():
		return event.KindBounce, false
	}
	return c.plainKind(), root != nil && !c.suspect() && !c.amazon && (c.invitation || !c.calendar)
}

// clues is what a header and a list of parts say of a message's kind.
type clues struct {
	subject string
	// Who sent it: a mail system, by a name that no person answers to if robot; nobody that
	// bounces could go to; or Amazon SNS.
	daemon, robot, nullSender, amazon bool
	// A list's program wrote it, from the address of the list's owner.
	listProgram, listOwner bool
	// unsubscribes is Apple Mail's request to leave a list.
	unsubscribes bool
	// What the header says that it is.
	bounceSubject, namesFailed, answers, autoReply, absent, bulk, generated bool
	// What its parts are. calendar is one that does not say its method.
	status, receipt, feedback, returns, invitation, calendar bool
}

func cluesOf(rawHeader []byte, root *Part, account string) (c clues) {
	h := header{raw: rawHeader}
	var lower [len(hotmailRecipient)]byte
	for name, value := range scanFields(rawHeader) {
		if len(name) <= len(lower) {
			for i, letter := range name {
				lower[i] = letter | 0x20
			}
			c.noteField(&h, lower[:len(name)], value[:min(len(value), 1024)])
		}
	}
	if c.bulk && isFromOwnGroup(rawHeader, account) {
		c.bulk = false
	}
	if root != nil && root.Type == "multipart/report" {
		reportType := strings.ToLower(plainParam(root.Params, "report-type"))
		c.notePart(&Part{Type: "message/" + reportType})
	}
	walk(root, func(p, _ *Part, _ []int) { c.notePart(p) })
	return c
}

func (c *clues) noteField(h *header, lowerName, value []byte) {
	switch string(lowerName) {
	case "subject":
		if c.subject == "" {
			c.subject = decodeWords(h.text(value))
			c.bounceSubject, c.absent = bounce.IsSubject(c.subject), isAbsence(c.subject)
			prefix, _, _ := strings.Cut(c.subject, ":")
			c.answers = len(prefix) <= 3 && slices.Contains([]string{"re", "fw", "fwd", "aw", "wg"}, strings.ToLower(prefix))
		}
	case "from":
		from := appendAddresses(nil, h.text(value))
		c.daemon = slices.ContainsFunc(from, bounce.IsDaemon) || bytes.Contains(value, []byte("<>"))
		if len(from) == 1 {
			local, _, _ := strings.Cut(from[0].Email, "@")
			c.robot = strings.EqualFold(local, "mailer-daemon")
			c.listOwner = slices.ContainsFunc([]string{"-admin", "-owner", "-bounces"}, func(end string) bool { return strings.HasSuffix(local, end) })
		}
		c.amazon = len(from) == 1 && strings.EqualFold(from[0].Email, "no-reply@sns.amazonaws.com")
	case "return-path":
		path := strings.Trim(unfold(value), "<> ")
		c.nullSender = c.nullSender || path == "" || strings.HasPrefix(strings.ToLower(path), "mailer-daemon")
	case "x-failed-recipients":
		c.namesFailed = true
	case "x-hmxmroriginalrecipient":
		c.feedback = true
	case "x-apple-unsubscribe":
		c.unsubscribes = keyword(unfold(value)) == "true"
		c.feedback = c.feedback || c.unsubscribes
	case "x-mlserver", "x-list-administrivia", "x-mailman-version":
		c.listProgram = true
	case "auto-submitted":
		word := keyword(unfold(value))
		c.autoReply = c.autoReply || word == "auto-replied"
		c.generated = c.generated || strings.HasPrefix(word, "auto-")
	case "x-autoreply", "x-autorespond", "x-autoresponder", "x-vacation":
		c.autoReply = c.autoReply || !slices.Contains([]string{"no", "false"}, keyword(unfold(value)))
	case "x-apple-action":
		c.autoReply = c.autoReply || keyword(unfold(value)) == "vacation"
	case "precedence", "x-precedence":
		word := keyword(unfold(value))
		c.autoReply = c.autoReply || word == "auto_reply"
		c.bulk = c.bulk || word == "bulk" || word == "list" || word == "junk"
	case "list-id", "list-unsubscribe", "list-post":
		c.bulk = true
	}
}

func (c *clues) notePart(p *Part) {
	switch {
	case p.isFeedback():
		c.feedback = true
	case p.isReceipt():
		c.receipt = true
	case p.isReport():
		c.status = true
	case p.isCalendar():
		method := p.calendarMethod()
		c.invitation, c.calendar = c.invitation || calendar.IsScheduling(method), c.calendar || method == ""
	case p.isReturned():
		c.returns = true
		c.feedback = c.feedback || strings.HasPrefix(strings.ToLower(c.subject), "complaint about message from")
	}
}

// certain holds for a delivery report, whether or not its words can be read.
func (c *clues) certain() bool {
	return c.status || c.namesFailed || c.daemon && (c.bounceSubject || c.returns && c.nullSender) || c.robot && c.returns && !c.answers
}

// suspect holds for what may be a bounce in prose. Automatic replies have a
// null sender too (RFC 3834, section 3.3).
func (c *clues) suspect() bool {
	return c.certain() || c.bounceSubject || !c.absent && (c.daemon || c.fromList() || c.nullSender && !c.autoReply)
}

func (c *clues) fromList() bool { return c.listProgram && c.listOwner }

// plainKind is the kind of a message that is no report.
func (c *clues) plainKind() event.Kind {
	switch {
	case c.invitation:
		return event.KindInvitation
	case c.autoReply || c.absent || c.nullSender && c.answers:
		return event.KindAutoReply
	case c.bulk || c.generated:
		return event.KindBulk
	}
	return event.KindNormal
}

// absenceSubjects start the subjects that mail programs give to automatic replies.
var absenceSubjects = []string{
	"automatic reply:", "auto reply:", "auto-reply:", "autoreply:", "auto response:", "auto-response:", "autoresponse:", "auto:",
	"[auto-reply]", "[autoreply]", "out of office:", "out of office autoreply:", "out of office reply:", "out of the office:",
	"out of office re:", "out-of-office:", "automated reply:", "automated response:", "automatic response:", "auto-reply re:", "autoreply re:",
	"[auto reply]", "[auto-response]", "[out of office]", "vacation reply:", "away from my mail", "autoresponder:", "fuera de la oficina:",
	"automatische antwort:", "abwesenheitsnotiz:", "abwesend:", "réponse automatique:", "réponse automatique :", "respuesta automática:",
	"resposta automática:", "risposta automatica:", "automatisch antwoord:", "autosvar:", "automatiskt svar:", "automatisk svar:",
	"automaattinen vastaus:", "odpowiedź automatyczna:", "automatická odpověď:", "automatikus válasz:", "otomatik yanıt:",
	"автоматический ответ:", "автоответ:", "自動応答:", "自動返信:", "自动答复:", "自动回复:", "自动回复：", "自動回覆:", "자동 회신:",
}

func isAbsence(subject string) bool {
	subject = strings.ToLower(subject)
	untagged := bounce.Untagged(subject)
	return slices.ContainsFunc(absenceSubjects, func(start string) bool {
		return strings.HasPrefix(subject, start) || strings.HasPrefix(untagged, start)
	})
}

// settleKind decides the kind of a message that has been read, and adds the
// reports that it makes outside a delivery-status part.
func (m *messageReader) settleKind() {
	w := &m.whole
	c := cluesOf(w.Header, w.Root, w.account)
	c.invitation = c.invitation || w.Invitation != nil
	switch {
	case w.Receipt || c.receipt && len(w.Reports) == 0:
	case len(w.Reports) > 0:
		m.mendRecipients(&c)
	case c.unsubscribes:
		for _, from := range addressesIn(w.Header, "From") {
			w.Reports = []event.Report{{Recipient: from, Action: "complained", Diagnostic: "opt-out"}}
		}
	case c.feedback:
		m.addComplaints()
	case c.amazon:
		w.Reports = bounce.ReadSES(plainText(w.Root, w.Bodies))
	case c.suspect():
		m.addProseReports(&c)
	}
	says := func(actions ...string) bool {
		return slices.ContainsFunc(w.Reports, func(r event.Report) bool { return slices.Contains(actions, r.Action) })
	}
	switch {
	case says("complained") || c.feedback:
		w.Kind = event.KindComplaint
	case !w.Receipt && says("failed", "delayed"), len(w.Reports) == 0 && !c.receipt && c.certain():
		w.Kind = event.KindBounce
	case len(w.Reports) > 0 || c.receipt:
		w.Kind = event.KindReceipt
	default:
		w.Kind = c.plainKind()
	}
	if w.Kind != event.KindInvitation {
		w.Invitation = nil
	}
}
