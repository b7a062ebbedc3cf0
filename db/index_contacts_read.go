package db

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Contacts reads the contacts that Commit has stored.
type Contacts struct{ store *Store }

// Contacts returns the reader of the store's contacts.
func (s *Store) Contacts() Contacts { return Contacts{s} }

const (
	selectContacts = `SELECT account, coalesce((SELECT a.id FROM accounts a WHERE a.number = contacts.account), ''),
		id, first_mail, received, sent, detail FROM contacts WHERE `
	// ofLiveAccount hides the contacts of an account that has been deleted or erased. Given "= 0",
	// PostgreSQL would expect few rows to pass, and sort them all instead of reading an index.
	ofLiveAccount = `(SELECT sign(a.deleted + a.erased) FROM accounts a WHERE a.number = contacts.account) <> 1`
	// heldIDs takes an account and a limit. Without its order, SQLite would read all the account's contacts.
	heldIDs = `SELECT id FROM contacts WHERE account = ? AND held ORDER BY id LIMIT ?`
)

func (x Contacts) read(ctx context.Context, clause string, args ...any) ([]*Contact, error) {
	var (
		found       []*Contact
		row         Contact
		hash, first int64
		detail      string
	)
	err := x.store.read(ctx).Query(selectContacts+clause, args...).Each(func() error {
		c := new(row)
		c.ID = formatID(hash, contactTail)
		c.FirstMail = time.Unix(first, 0).UTC()
		found = append(found, c)
		return decode(detail, func(r *record) { r.contactDetail(c) })
	}, &row.account, &row.AccountID, &hash, &first, &row.Received.Count, &row.Sent.Count, &detail)
	return found, err
}

// Get returns the contact that has an id, of whichever account, or ErrNotFound.
func (x Contacts) Get(ctx context.Context, id string) (*Contact, error) {
	hash, tail, ok := parseID(id)
	if !ok || tail != contactTail {
		return nil, ErrNotFound
	}
	found, err := x.read(ctx, `id = ? AND `+ofLiveAccount, hash)
	if err != nil || len(found) == 0 {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return found[0], nil
}

// ByID returns those of an account's contacts that have these ids.
func (x Contacts) ByID(ctx context.Context, account Account, ids []string) ([]*Contact, error) {
	hashes := make(sqldb.List, len(ids))
	for i, id := range ids {
		hashes[i], _, _ = parseID(id)
	}
	return x.read(ctx, `id IN (?...) AND account + 0 = ?`, hashes, account.Number)
}

// Held returns some of an account's contacts that have a held event.
func (x Contacts) Held(ctx context.Context, account Account, limit int) ([]*Contact, error) {
	return x.read(ctx, `id IN (`+heldIDs+`) AND account + 0 = ? ORDER BY address`, account.Number, limit, account.Number)
}

// KeysBelow returns the keys of an account's messages below a key, highest first. Deleted
// messages are among them, since their mail was exchanged too.
func (x Contacts) KeysBelow(ctx context.Context, account Account, below int64, limit int) ([]int64, error) {
	first, _ := account.messageKeys()
	return x.store.read(ctx).Query(`SELECT id FROM messages WHERE id >= ? AND id < ? ORDER BY id DESC LIMIT ?`, first, below, limit).Numbers()
}

// ContactOrder is what a list of contacts is sorted by.
type ContactOrder int

// The orders. Only ByAddress has an index; the others sort all of the contacts that a query picks.
const (
	ByAddress ContactOrder = iota
	ByCount
	ByReceivedCount
	BySentCount
)

// ContactQuery picks a page of contacts. The zero value of a field leaves its condition out.
type ContactQuery struct {
	// Account is an account's Number.
	Account int64
	// Email is a whole address, and Prefix the start of one. Both are found by an index.
	Email, Prefix string
	// Text is part of the address or the name, without case.
	Text string
	// ActiveAfter picks the contacts with mail at or after a time, and ActiveBefore those with mail before it.
	ActiveAfter, ActiveBefore time.Time

	Order      ContactOrder
	Descending bool
	// After is the Cursor of the last contact of the page before. It needs the ascending order ByAddress.
	After         string
	Offset, Limit int
}

// ErrBadCursor means that a ContactQuery's After is not the Cursor of a contact.
var ErrBadCursor = errors.New("it is not the cursor of a contact")

// Cursor returns the place in the order ByAddress of a contact that has been read.
func (c *Contact) Cursor() string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%d:%s", c.account, contactAddress(c.Email)))
}

func parseContactCursor(cursor string) (account int64, address []byte, err error) {
	plain, badBase64 := base64.RawURLEncoding.DecodeString(cursor)
	number, text, _ := strings.Cut(string(plain), ":")
	account, badNumber := strconv.ParseInt(number, 10, 64)
	if badBase64 != nil || badNumber != nil || text == "" {
		return 0, nil, ErrBadCursor
	}
	return account, []byte(text), nil
}

// List returns a page of contacts. Those of deleted accounts are left out.
func (x Contacts) List(ctx context.Context, q ContactQuery) ([]*Contact, error) {
	where, args, err := q.conditions()
	if err != nil {
		return nil, err
	}
	direction := ""
	if q.Descending {
		direction = " DESC"
	}
	order := "address" + direction + ", account" + direction
	if q.Order != ByAddress {
		order = [...]string{ByCount: "received + sent", ByReceivedCount: "received", BySentCount: "sent"}[q.Order] + direction + ", address, account"
	}
	return x.read(ctx, where+` ORDER BY `+order+` LIMIT ? OFFSET ? /* replan */`, append(args, q.Limit, q.Offset)...)
}

// Count returns how many contacts a query picks on all its pages.
func (x Contacts) Count(ctx context.Context, q ContactQuery) (n int64, err error) {
	where, args, err := q.conditions()
	if err != nil {
		return 0, err
	}
	err = x.store.read(ctx).Query(`SELECT count(*) FROM contacts WHERE `+where+` /* replan */`, args...).One(&n)
	return n, err
}

func (q ContactQuery) conditions() (where string, args []any, err error) {
	var conditions []string
	add := func(condition string, values ...any) {
		conditions = append(conditions, condition)
		args = append(args, values...)
	}
	if q.Account != 0 {
		add(`account = ?`, q.Account)
	}
	if q.Email != "" {
		add(`address = ?`, contactAddress(q.Email))
	}
	// The least address is one condition, since SQLite would seek by only one of two.
	least := foldPrefix(q.Prefix)
	if q.Prefix != "" {
		add(`address < ?`, []byte(least+"\xff")) // No UTF-8 text has this byte.
	}
	if q.After != "" {
		account, address, err := parseContactCursor(q.After)
		if err != nil {
			return "", nil, err
		}
		least = max(least, string(address))
		add(`(address <> ? OR account > ?)`, address, account)
	}
	if least != "" {
		add(`address >= ?`, []byte(least))
	}
	if q.Text != "" {
		literal := strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(storableText(event.Fold(q.Text)))
		add(`searched LIKE ? ESCAPE '!'`, "%"+literal+"%")
	}
	if !q.ActiveAfter.IsZero() {
		add(`last_mail >= ?`, q.ActiveAfter.Unix())
	}
	if !q.ActiveBefore.IsZero() {
		add(`first_mail < ?`, q.ActiveBefore.Unix())
	}
	add(ofLiveAccount)
	return strings.Join(conditions, " AND "), args, nil
}

// foldPrefix returns the start of an address as contacts.address spells it.
func foldPrefix(prefix string) string {
	if strings.Contains(prefix, "@") {
		return string(contactAddress(prefix))
	}
	return event.Fold(prefix)
}
