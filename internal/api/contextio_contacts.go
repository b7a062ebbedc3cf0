package api

import (
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/payload"
)

const longestContactSearch = 254

// contextIOContact has the fields of both a match in a list and a contact that is read alone.
type contextIOContact struct {
	Email         string   `json:"email"`
	Emails        []string `json:"emails"`
	Name          string   `json:"name"`
	Thumbnail     string   `json:"thumbnail"`
	Count         int64    `json:"count"`
	ReceivedCount int64    `json:"received_count"`
	// The two counts of sent mail are the same, since only the account's own mail is counted.
	SentCount            int64  `json:"sent_count"`
	SentFromAccountCount int64  `json:"sent_from_account_count"`
	LastReceived         *int64 `json:"last_received"`
	LastSent             *int64 `json:"last_sent"`
	ResourceURL          string `json:"resource_url"`
}

// contextIOContactQuery is the request, as a list of contacts repeats it.
type contextIOContactQuery struct {
	Limit        int    `json:"limit"`
	Offset       int    `json:"offset"`
	ActiveAfter  *int64 `json:"active_after"`
	ActiveBefore *int64 `json:"active_before"`
	Search       string `json:"search"`
}

func (c *call) describeContextIOContact(contact *db.Contact) contextIOContact {
	return contextIOContact{
		Email: contact.Email, Emails: []string{contact.Email}, Name: contact.Name, Thumbnail: payload.Thumbnail(contact.Email),
		Count: contact.Received.Count + contact.Sent.Count, ReceivedCount: contact.Received.Count,
		SentCount: contact.Sent.Count, SentFromAccountCount: contact.Sent.Count,
		LastReceived: unixOrNull(contact.Received.Last), LastSent: unixOrNull(contact.Sent.Last),
		ResourceURL: c.resourceURL(contact.AccountID) + "/contacts/" + url.PathEscape(contact.Email),
	}
}

func unixOrNull(t time.Time) *int64 {
	if t.IsZero() {
		return nil
	}
	return new(t.Unix())
}

// readUnixTime returns the zero time for a field that is missing.
func readUnixTime(f *fields, name string) time.Time {
	const endOfYear9999 = 253402300799
	if seconds := f.number(name, -1, 0, endOfYear9999); seconds >= 0 {
		return time.Unix(seconds, 0)
	}
	return time.Time{}
}

func listContextIOContacts(c *call, a health.Account) error {
	f := c.fields()
	pick := db.ContactQuery{Text: f.text("search"), ActiveAfter: readUnixTime(f, "active_after"), ActiveBefore: readUnixTime(f, "active_before")}
	if utf8.RuneCountInString(pick.Text) > longestContactSearch {
		f.fail("search", "is longer than %d characters; give a part of a name or an address", longestContactSearch)
	}
	pick.Offset, pick.Limit = f.page(25)
	orders := map[string]db.ContactOrder{"count": db.ByCount, "received_count": db.ByReceivedCount, "sent_count": db.BySentCount}
	pick.Order = orders[f.choice("sort_by", "email", "count", "received_count", "sent_count")]
	direction := f.choice("sort_order", "asc", "desc")
	pick.Descending = direction == "desc" || direction == "" && pick.Order != db.ByAddress
	if err := f.done(); err != nil {
		return err
	}
	found, _, err := c.Query.Contacts(c.ctx, a.ID, pick)
	if err != nil {
		return err
	}
	return c.ok(struct {
		Query   contextIOContactQuery `json:"query"`
		Matches []contextIOContact    `json:"matches"`
	}{
		contextIOContactQuery{pick.Limit, pick.Offset, unixOrNull(pick.ActiveAfter), unixOrNull(pick.ActiveBefore), pick.Text},
		each(found, c.describeContextIOContact),
	})
}

func readContextIOContact(c *call, a health.Account) error {
	email := c.PathValue("email")
	found, _, err := c.Query.Contacts(c.ctx, a.ID, db.ContactQuery{Email: email})
	if err != nil {
		return err
	}
	if len(found) == 0 {
		return apierr.NotFound("contact", email)
	}
	return c.ok(c.describeContextIOContact(found[0]))
}

// withContactAsFilter serves a list as if the addresses in the path were its parameter email.
// They need not be contacts, since the mail of a list or of a fellow recipient is listed too.
func withContactAsFilter(list func(*call, health.Account) error) handler {
	return onAccount(func(c *call, a health.Account) error {
		email := c.PathValue("email")
		if !strings.Contains(email, "@") {
			return apierr.NotFound("contact", email)
		}
		c.URL.RawQuery += "&email=" + url.QueryEscape(email)
		return list(c, a)
	})
}

// listThreadURLs lists the thread of each message that a search finds, each once.
func listThreadURLs(c *call, a health.Account) error {
	f := c.fields()
	search, byFile := readSearch(f, a)
	if byFile {
		f.fail("file_name", "and file sizes do not apply to threads; leave them out")
	}
	if err := f.done(); err != nil {
		return err
	}
	matches, seen := search.Keep, map[string]bool{}
	search.Keep = func(m *event.Message) bool {
		if seen[m.ThreadID] || !matches(m) {
			return false
		}
		seen[m.ThreadID] = true
		return true
	}
	urls := []string{}
	for m, err := range c.Query.SearchMessages(c.ctx, a.ID, search) {
		if err != nil {
			return err
		}
		urls = append(urls, c.resourceURL(a.ID)+"/threads/"+m.ThreadID)
	}
	return c.ok(urls)
}
