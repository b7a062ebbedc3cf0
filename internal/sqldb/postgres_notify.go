package sqldb

import (
	"context"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Notify sends a message to the other engines that Listen on the database. It is lost
// if none does. PostgreSQL limits it to a little under 8,000 bytes.
func (p *Postgres) Notify(ctx context.Context, message string) error {
	return p.Control(ctx).Exec(`SELECT pg_notify('imaphook', ?)`, p.token+" "+message)
}

// Listen calls listening once it has subscribed, and then received with each message of
// another engine. It blocks until ctx ends or its connection fails, and returns why.
func (p *Postgres) Listen(ctx context.Context, listening func(), received func(message string)) error {
	conn, err := pgx.ConnectConfig(ctx, p.config)
	if err != nil {
		return p.hooks.wrap(err)
	}
	defer conn.Close(ctx)
	for first := true; ; first = false {
		// LISTEN is repeated once a lease, to detect a connection that has died silently.
		round, cancel := context.WithTimeout(ctx, p.lease)
		if _, err = conn.Exec(round, `LISTEN imaphook`); err == nil {
			if first {
				listening()
			}
			err = p.receive(round, conn, received)
		}
		cancel()
		if err != nil || ctx.Err() != nil {
			return p.hooks.wrap(errors.Join(err, ctx.Err()))
		}
	}
}

// receive passes on the messages of other engines until ctx ends.
func (p *Postgres) receive(ctx context.Context, conn *pgx.Conn, received func(message string)) error {
	for {
		notification, err := conn.WaitForNotification(ctx)
		if err != nil {
			if ctx.Err() != nil {
				return nil
			}
			return err
		}
		if sender, message, _ := strings.Cut(notification.Payload, " "); sender != p.token {
			received(message)
		}
	}
}
