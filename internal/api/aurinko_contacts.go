package api

import (
	"time"

	"github.com/imaphook/imaphook/db"
)

type aurinkoContact struct {
	ID             string             `json:"id"`
	CreatedTime    time.Time          `json:"createdTime"`
	Name           aurinkoContactName `json:"name"`
	EmailAddresses []aurinkoAddress   `json:"emailAddresses"`
	HasPhoto       bool               `json:"hasPhoto"`
}

type aurinkoContactName struct {
	DisplayName string `json:"displayName,omitempty"`
	GivenName   string `json:"givenName,omitempty"`
	FamilyName  string `json:"familyName,omitempty"`
}

// aurinkoPage is a list that is paged by a token.
type aurinkoPage[T any] struct {
	NextPageToken string `json:"nextPageToken,omitempty"`
	Length        int    `json:"length"`
	Records       []T    `json:"records"`
}

func describeAurinkoContact(c *db.Contact) aurinkoContact {
	given, family := splitName(c.Name)
	return aurinkoContact{
		ID: c.ID, CreatedTime: c.FirstMail, Name: aurinkoContactName{c.Name, given, family},
		EmailAddresses: []aurinkoAddress{{c.Email, c.Name}},
	}
}

func readAurinkoContact(c *call, accountID string) error {
	found, err := c.Query.Contact(c.ctx, accountID, c.PathValue("contact"))
	if err != nil {
		return err
	}
	return c.ok(describeAurinkoContact(found))
}

func listAurinkoContacts(c *call, accountID string) error {
	f := c.query()
	pick := db.ContactQuery{After: f.text("pageToken")}
	if err := f.done(); err != nil {
		return err
	}
	found, more, err := c.Query.Contacts(c.ctx, accountID, pick)
	if err != nil {
		return err
	}
	page := aurinkoPage[aurinkoContact]{Length: len(found), Records: each(found, describeAurinkoContact)}
	if more {
		page.NextPageToken = found[len(found)-1].Cursor()
	}
	return c.ok(page)
}
