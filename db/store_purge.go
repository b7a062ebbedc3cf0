package db

import (
	"context"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// PurgeWebhook forgets a webhook with its deliveries.
func (s *Store) PurgeWebhook(ctx context.Context, webhook Webhook) error {
	if err := s.purgeDeliveries(ctx, "webhook", webhook.Number); err != nil {
		return err
	}
	if err := s.purgeDelivered(ctx, webhook.Number); err != nil {
		return err
	}
	if err := s.purgeCopyUses(ctx, webhook.Number); err != nil {
		return err
	}
	return s.write(ctx, func(tx sqldb.Runner) error {
		if err := purgeWebhookOutbox(tx, webhook.Number); err != nil {
			return err
		}
		if err := tx.Exec(`DELETE FROM inactive_in_file WHERE webhook = ?`, webhook.Number); err != nil {
			return err
		}
		if err := tx.Exec(`DELETE FROM webhooks WHERE number = ?`, webhook.Number); err != nil {
			return err
		}
		return logEdit(tx, WebhookKind, webhook.ID)
	})
}

// PurgeAccount forgets an account with its positions, index, events, copies
// and deliveries. It works in small transactions, so that other accounts go on, and
// can be repeated if it is cut short. The positions and the starting point go first:
// without them a watcher starts afresh, and takes none of the forgotten mail for new.
func (s *Store) PurgeAccount(ctx context.Context, account Account) error {
	first, last := account.messageKeys()
	err := s.write(ctx, func(tx sqldb.Runner) error {
		if err := tx.Exec(`DELETE FROM unread WHERE folder IN (SELECT id FROM folders WHERE account = ?)`, account.Number); err != nil {
			return err
		}
		if err := tx.Exec(`DELETE FROM folders WHERE account = ?`, account.Number); err != nil {
			return err
		}
		if err := tx.Exec(`UPDATE accounts SET created = 0 WHERE number = ?`, account.Number); err != nil {
			return err
		}
		return tx.Exec(`DELETE FROM mailboxes WHERE account = ?`, account.Number)
	})
	if err == nil {
		err = s.purgeDeliveries(ctx, "account", account.Number)
	}
	if err == nil {
		err = s.purgeRows(ctx, `SELECT id FROM events WHERE account = ?`, []any{account.Number}, `DELETE FROM events WHERE id IN (?...)`)
	}
	if err == nil {
		err = s.eachCopies(ctx, deleteCopies, `account = ?`, account.Number)
	}
	if err == nil {
		_, err = s.inChunks(ctx, deleteMessages, `SELECT id FROM messages WHERE id BETWEEN ? AND ?`, first, last)
	}
	if err != nil {
		return err
	}
	return s.write(ctx, func(tx sqldb.Runner) error {
		if err := purgeAccountOutbox(tx, account.Number); err != nil {
			return err
		}
		for _, statement := range []string{
			`DELETE FROM meetings WHERE account = ?`,
			`DELETE FROM posted WHERE account = ?`,
			`DELETE FROM health WHERE account = ?`,
			`DELETE FROM grants WHERE account = ?`,
			`DELETE FROM connect_links WHERE ? IN (owner, account)`,
			`DELETE FROM api_tokens WHERE account = ?`,
			`DELETE FROM accounts WHERE number = ?`,
		} {
			if err := tx.Exec(statement, account.Number); err != nil {
				return err
			}
		}
		return logEdit(tx, AccountKind, account.ID)
	})
}

func (s *Store) purgeDeliveries(ctx context.Context, column string, number int64) error {
	_, err := s.inChunks(ctx, func(tx sqldb.Runner, ids sqldb.List) (int64, error) {
		return deleteDeliveries(tx, `id IN (?...)`, ids)
	}, `SELECT id FROM deliveries WHERE `+column+` = ? AND id <> -1`, number)
	return err
}

// purgeRows gives the ids that a query picks to each statement, a chunk at a time.
func (s *Store) purgeRows(ctx context.Context, query string, args []any, statements ...string) error {
	_, err := s.inChunks(ctx, func(tx sqldb.Runner, ids sqldb.List) (int64, error) {
		for _, statement := range statements {
			if err := tx.Exec(statement, ids); err != nil {
				return 0, err
			}
		}
		return int64(len(ids)), nil
	}, query, args...)
	return err
}

// purgeWebhookOutbox removes all that the outbox has of a webhook.
func purgeWebhookOutbox(tx sqldb.Runner, webhook int64) error {
	return purgeOutbox(tx, "webhook", webhook, "queues", "tallies", "actions")
}

// purgeAccountOutbox removes all that the outbox has of an account.
func purgeAccountOutbox(tx sqldb.Runner, account int64) error {
	return purgeOutbox(tx, "account", account)
}

func purgeOutbox(tx sqldb.Runner, column string, number int64, ownTables ...string) error {
	if err := excludeEnqueue(tx); err != nil {
		return err
	}
	owned := ` WHERE ` + column + ` = ?`
	for _, table := range append(ownTables, "failures", "alarms") {
		if err := tx.Exec(`DELETE FROM `+table+owned, number); err != nil {
			return err
		}
	}
	_, err := deleteDeliveries(tx, column+` = ?`, number)
	return err
}
