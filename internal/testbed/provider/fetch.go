package provider

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/internal/testbed/internal/wire"
)

var sequenceSet = regexp.MustCompile(`^([1-9]\d*|\*)([:,]([1-9]\d*|\*))*$`)

// pick returns the places in the view that a set names, and the command's
// status: over the limit only the newest are kept (RFC 9738 section 3.1).
func (c *session) pick(set string, byUID bool) (places []int, status string) {
	if !sequenceSet.MatchString(set) {
		return nil, "BAD Invalid sequence set"
	}
	number := func(place int) int {
		if byUID {
			return int(c.view[place].uid)
		}
		return place + 1
	}
	if len(c.view) == 0 {
		return nil, done
	}
	var spans [][]int
	for span := range strings.SplitSeq(strings.ReplaceAll(set, "*", strconv.Itoa(number(len(c.view)-1))), ",") {
		spans = append(spans, numbers(span, ":"))
	}
	for place, e := range c.view {
		n := number(place)
		named := slices.ContainsFunc(spans, func(span []int) bool { return slices.Min(span) <= n && n <= slices.Max(span) })
		if named && holds(c.open.entries, e.uid) {
			places = append(places, place)
		}
	}
	if limit := c.server.personality.MessageLimit; limit > 0 && len(places) > limit {
		places = places[len(places)-limit:]
		return places, fmt.Sprintf("OK [MESSAGELIMIT %d %d] Partial results", limit, c.view[places[0]].uid)
	}
	return places, done
}

func numbers(text, separator string) (list []int) {
	for digits := range strings.SplitSeq(text, separator) {
		if n, err := strconv.Atoi(digits); err == nil {
			list = append(list, n)
		}
	}
	return list
}

func (c *session) search(byUID bool, criteria string) string {
	set, setIsUIDs := strings.CutPrefix(criteria, "UID ")
	if set == "ALL" {
		set = "1:*"
	}
	id, byGmailID := strings.CutPrefix(criteria, "X-GM-MSGID ")
	if byGmailID && c.knows("X-GM-MSGID") {
		set = "1:*"
	}
	places, status := c.pick(set, setIsUIDs)
	if byGmailID {
		places = slices.DeleteFunc(places, func(place int) bool { return strconv.FormatUint(c.view[place].message.ID, 10) != id })
	}
	c.out.WriteString("* SEARCH")
	for _, place := range places {
		if byUID && !c.server.personality.WrongSearch {
			fmt.Fprint(&c.out, " ", c.view[place].uid)
		} else {
			fmt.Fprint(&c.out, " ", place+1)
		}
	}
	c.say("")
	return status
}

func (c *session) fetch(byUID bool, rest string) string {
	if answer := c.server.personality.NoFetch; answer != "" && byUID {
		return answer
	}
	set, rest, _ := strings.Cut(rest, " ")
	rest, modifier, changedOnly := strings.Cut(rest, " (CHANGEDSINCE ")
	since, err := strconv.ParseUint(strings.TrimSuffix(modifier, ")"), 10, 64)
	if changedOnly && err != nil {
		return "BAD Invalid modifier"
	}
	items := words(rest)
	if byUID && !slices.Contains(items, "UID") {
		items = append(items, "UID")
	}
	if changedOnly && !slices.Contains(items, "MODSEQ") {
		items = append(items, "MODSEQ")
	}
	if i := slices.IndexFunc(items, func(item string) bool { return !c.knows(item) }); i >= 0 {
		return "BAD Unknown fetch item " + items[i]
	}
	wantsContent := strings.Contains(rest, "BODY") || strings.Contains(rest, "ENVELOPE")
	places, status := c.pick(set, byUID)
	wantsText := strings.Count(rest, "BODY.PEEK[") > strings.Count(rest, "BODY.PEEK[HEADER")
	if wantsContent && slices.ContainsFunc(places, func(place int) bool { return c.view[place].message.fault == Spoiling }) {
		return "NO [SERVERBUG] Internal error"
	}
	for _, place := range places {
		switch e := c.view[place]; {
		case e.message.modSeq <= since, wantsContent && e.message.fault == Omitted:
		case wantsContent && e.message.fault == Poison, wantsText && e.message.fault == PoisonText:
			c.closing = true
			return ""
		case wantsContent && e.message.fault == Refused:
			status = "NO [UNAVAILABLE] FETCH Server error while fetching messages"
		default:
			c.sayFetch(place+1, e, items)
		}
	}
	return status
}

func (c *session) knows(item string) bool {
	switch p := c.server.personality; item {
	case "UID", "FLAGS", "INTERNALDATE", "RFC822.SIZE", "BODYSTRUCTURE", "ENVELOPE":
		return true
	case "MODSEQ":
		return p.hasModSeq()
	case "EMAILID", "THREADID":
		return p.has("OBJECTID")
	case "X-GM-MSGID", "X-GM-THRID", "X-GM-LABELS":
		return p.hasLabels()
	}
	return sectionItem.MatchString(item)
}

func (c *session) sayFetch(number int, e entry, items []string) {
	answers := make([]string, len(items))
	for i, item := range items {
		if sectionItem.MatchString(item) {
			answers[i] = c.section(e, item)
		} else {
			answers[i] = item + " " + c.value(e, item)
		}
	}
	c.say("* %d FETCH (%s)", number, strings.Join(answers, " "))
}

func (c *session) value(e entry, item string) string {
	switch m := e.message; item {
	case "UID":
		return fmt.Sprint(e.uid)
	case "FLAGS":
		if c.open.deleted[m] {
			return parenthesized(append(slices.Clone(m.flags), deletedFlag)...)
		}
		return parenthesized(m.flags...)
	case "INTERNALDATE":
		if c.server.personality.NoReceived {
			return null
		}
		return wire.Quote(c.received(e).Format(wire.DateTime))
	case "RFC822.SIZE":
		return strconv.Itoa(c.size(e))
	case "MODSEQ":
		return fmt.Sprintf("(%d)", m.modSeq)
	case "EMAILID":
		return fmt.Sprintf("(M%d)", m.ID)
	case "THREADID":
		return fmt.Sprintf("(T%d)", m.thread)
	case "X-GM-MSGID":
		return fmt.Sprint(m.ID)
	case "X-GM-THRID":
		return fmt.Sprint(m.thread)
	case "X-GM-LABELS":
		return parenthesized(c.labels(m)...)
	case "ENVELOPE":
		return envelopeOf(m.raw)
	}
	switch lies := c.server.personality.Lies; {
	case lies.BrokenStructure:
		return `("text" "plain" ("name" "a"b") NIL NIL)`
	case lies.FlatStructure:
		return structureOf(flattened(e.message.raw))
	}
	if e.message.structure == "" {
		e.message.structure = structureOf(e.message.raw)
	}
	return e.message.structure
}

func (c *session) section(e entry, item string) string {
	raw, isHeader := c.source(e), strings.Contains(item, "[HEADER")
	switch {
	case e.message.fault == Blank, e.message.fault == BlankText && !isHeader:
		return sectionItem.ReplaceAllString(item, "BODY$1") + ` ""`
	case c.server.personality.FlatStructure && !isHeader && !strings.Contains(item, "[]"):
		raw = flattened(raw)
	case !isHeader && (e.message.fault == CutShort || c.server.personality.ShortParts && !strings.Contains(item, "[]")):
		raw = cutShort(raw)
	}
	return section(raw, item)
}

// labels leaves out the open folder's own label, as Gmail does.
func (c *session) labels(m *Message) (labels []string) {
	system := map[string]string{`\Sent`: `\Sent`, `\Drafts`: `\Draft`, `\Important`: `\Important`, `\Flagged`: `\Starred`}
	for _, f := range c.server.folders {
		switch {
		case f == c.open || f.is(`\All`) || f.index(m) < 0:
		case f.Name == "INBOX":
			labels = append(labels, wire.Quote(`\Inbox`))
		case system[f.Attributes] != "":
			labels = append(labels, wire.Quote(system[f.Attributes]))
		default:
			labels = append(labels, wire.Folder(f.Name))
		}
	}
	return labels
}
