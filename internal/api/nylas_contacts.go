package api

import (
	"strings"

	"github.com/imaphook/imaphook/db"
)

// nylasContact is a contact that mail has made, which Nylas marks with the source "inbox".
// The lists that only an address book could fill are empty.
type nylasContact struct {
	ID                string              `json:"id"`
	Object            string              `json:"object"`
	AccountID         string              `json:"account_id"`
	GivenName         string              `json:"given_name"`
	Surname           string              `json:"surname"`
	Emails            []nylasContactEmail `json:"emails"`
	Source            string              `json:"source"`
	IMAddresses       [0]struct{}         `json:"im_addresses"`
	PhysicalAddresses [0]struct{}         `json:"physical_addresses"`
	PhoneNumbers      [0]struct{}         `json:"phone_numbers"`
	WebPages          [0]struct{}         `json:"web_pages"`
	Groups            [0]struct{}         `json:"groups"`
}

type nylasContactEmail struct {
	Email string `json:"email"`
	// Type is always null, since mail does not say whether an address is for work.
	Type *string `json:"type"`
}

func describeNylasContact(c *db.Contact) nylasContact {
	given, family := splitName(c.Name)
	return nylasContact{
		ID: c.ID, Object: "contact", AccountID: c.AccountID, GivenName: given, Surname: family,
		Emails: []nylasContactEmail{{Email: c.Email}}, Source: "inbox",
	}
}

// splitName guesses the parts of a name. The family name is a single word before a comma, or
// else all that follows the first word.
func splitName(name string) (given, family string) {
	if family, given, ok := strings.Cut(name, ", "); ok && !strings.Contains(family, " ") {
		return given, family
	}
	given, family, _ = strings.Cut(name, " ")
	return given, family
}

func readNylasContact(c *call) error {
	found, err := c.Query.Contact(c.ctx, "", c.PathValue("contact"))
	if err != nil {
		return err
	}
	return c.ok(describeNylasContact(found))
}

func listNylasContacts(c *call) error {
	f := c.query()
	pick := db.ContactQuery{Email: f.text("email")}
	pick.Offset, pick.Limit = f.page(100)
	f.choice("source", "inbox") // Every contact has this source.
	view := f.choice("view", "ids", "count")
	if err := f.done(); err != nil {
		return err
	}
	if view == "count" {
		count, err := c.Query.CountContacts(c.ctx, "", pick)
		if err != nil {
			return err
		}
		return c.ok(struct {
			Count int64 `json:"count"`
		}{count})
	}
	found, _, err := c.Query.Contacts(c.ctx, "", pick)
	if err != nil {
		return err
	}
	if view == "ids" {
		return c.ok(each(found, func(c *db.Contact) string { return c.ID }))
	}
	return c.ok(each(found, describeNylasContact))
}
