package scope

import (
	"context"

	"github.com/imaphook/imaphook/db"
)

// Contact finds only those of a token's account.
func (q Query) Contact(ctx context.Context, accountID, id string) (*db.Contact, error) {
	return find(ctx, q.rules, accountID, id, q.reader.Contact)
}

// Contacts lists only those of a token's account.
func (q Query) Contacts(ctx context.Context, accountID string, pick db.ContactQuery) (page []*db.Contact, more bool, err error) {
	accountID, err = q.narrow(ctx, accountID)
	if err != nil {
		return nil, false, err
	}
	return q.reader.Contacts(ctx, accountID, pick)
}

// CountContacts counts only those of a token's account.
func (q Query) CountContacts(ctx context.Context, accountID string, pick db.ContactQuery) (int64, error) {
	accountID, err := q.narrow(ctx, accountID)
	return unless(err, func() (int64, error) { return q.reader.CountContacts(ctx, accountID, pick) })
}
