package sqldb

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestReadOnlyConnectionsAreGivenUp(t *testing.T) {
	ctx, location := t.Context(), freshPostgres(t)
	p := open(t, location, Hooks{}).(*Postgres)
	admin, err := pgx.Connect(ctx, location)
	succeed(t, err)
	defer admin.Close(ctx)
	alter := func(change string) {
		_, err := admin.Exec(ctx, `ALTER DATABASE `+admin.Config().Database+` `+change)
		succeed(t, err)
	}
	alter(`SET default_transaction_read_only = on`)
	if _, err := openBare(t, location, Hooks{}).Migrate(ctx, migrationsOf(createItems)); !Unavailable(err) {
		t.Errorf("opening a read-only database gave %v", err)
	}
	alter(`RESET default_transaction_read_only`)

	write := func() error {
		return p.Write(ctx, func(tx Runner) error { return tx.Exec(`DELETE FROM items`) })
	}
	p.pool.db.SetMaxOpenConns(1)
	succeed(t, p.Reader(ctx).Exec(`SET default_transaction_read_only = on`))
	if err := write(); !Unavailable(err) {
		t.Errorf("a write on a read-only connection gave %v", err)
	}
	testbed.Until(t, "a write to succeed", func() bool { return write() == nil })
}

func TestAnEngineReceivesOnlyTheMessagesOfOthers(t *testing.T) {
	location := freshPostgres(t)
	listener, other := open(t, location, Hooks{}).(*Postgres), open(t, location, Hooks{}).(*Postgres)
	received := make(chan string, 3)
	listening := background.Start(t.Context(), func(ctx context.Context) {
		err := listener.Listen(ctx, func() { received <- "listening" }, func(message string) { received <- message })
		received <- err.Error()
	})
	defer listening.Stop()
	if got := <-received; got != "listening" {
		t.Fatal(got)
	}
	succeed(t, listener.Notify(t.Context(), "its own"))
	succeed(t, other.Notify(t.Context(), "two words"))
	if got := <-received; got != "two words" {
		t.Errorf("it received %q", got)
	}
}
