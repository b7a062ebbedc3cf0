package db

import (
	"context"
	"errors"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Account names a stored account, and is the right to write its mail.
type Account struct {
	ID string
	// Number is small, stable and never used again.
	Number int64
	lease  Lease
}

// Held reports, without asking the database, whether the node that leased the
// account is still live. Without a lease it always is.
func (a Account) Held() bool { return a.lease.live() }

// fence fails unless the account is still held, and keeps it so until the
// transaction ends.
func (a Account) fence(tx sqldb.Runner) error { return a.lease.fence(tx, AccountKind, a.Number) }

// Webhook names a stored webhook, and is the right to work its queue.
type Webhook struct {
	ID string
	// Number is small, stable and never used again.
	Number int64
	lease  Lease
}

// Held reports, without asking the database, whether the node that leased the
// queue is still live. Without a lease it always is.
func (w Webhook) Held() bool { return w.lease.live() }

// fence fails unless the webhook's queue is still held, and keeps it so until
// the transaction ends.
func (w Webhook) fence(tx sqldb.Runner) error { return w.lease.fence(tx, WebhookKind, w.Number) }

// RegisterAccount returns the stored account of that id, making it if need be.
func (s *Store) RegisterAccount(ctx context.Context, id string) (Account, error) {
	account := Account{ID: id}
	err := s.write(ctx, func(tx sqldb.Runner) (err error) {
		account.Number, account.lease.epoch, err = register(tx, "accounts", id)
		return err
	})
	return account, err
}

// RegisterWebhook returns the stored webhook of that id, making it if need be.
func (s *Store) RegisterWebhook(ctx context.Context, id string) (Webhook, error) {
	webhook := Webhook{ID: id}
	err := s.write(ctx, func(tx sqldb.Runner) (err error) {
		webhook.Number, webhook.lease.epoch, err = register(tx, "webhooks", id)
		return err
	})
	return webhook, err
}

// register finds or makes a row of accounts or webhooks.
func register(tx sqldb.Runner, table, id string) (number, epoch int64, err error) {
	find := `SELECT number, epoch FROM ` + table + ` WHERE id = ?`
	if err = tx.Query(find, id).One(&number, &epoch); !errors.Is(err, ErrNotFound) {
		return number, epoch, err
	}
	if number, err = reserve(tx, table, 1); err != nil {
		return 0, 0, err
	}
	if err = tx.Exec(`INSERT INTO `+table+` (number, id) VALUES (?, ?) ON CONFLICT DO NOTHING`, number, id); err != nil {
		return 0, 0, err
	}
	err = tx.Query(find, id).One(&number, &epoch)
	return number, epoch, err
}
