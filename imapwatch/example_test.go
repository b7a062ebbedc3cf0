package imapwatch_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
)

// This example watches a mailbox, and prints the subject of each new message.
func Example() {
	// A real program would name its own server here, and leave TLS at its default.
	server, stopServer := serverWithOneMessage("Invoice 1042")
	defer stopServer()
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	// The store keeps the watcher's position, so a restart misses no mail.
	store, err := db.Open(ctx, db.Options{Location: filepath.Join(dir, "state.db")})
	if err != nil {
		log.Panic(err)
	}
	defer store.Close()
	row, err := store.RegisterAccount(ctx, "billing")
	if err != nil {
		log.Panic(err)
	}

	// Without StartFrom, only the mail that comes from now on would be new.
	account := imapwatch.Account{ID: "billing", IMAP: server, StartFrom: imapwatch.StartFrom{All: true}}
	watcher := imapwatch.New(account, imapwatch.Options{
		Store: store,
		Row:   row,
		// Commit must store the change. A program that must not miss an event across a crash
		// reads the store's event log, where this puts them.
		Commit: func(ctx context.Context, change *db.Change) error {
			if err := store.Commit(ctx, row, change); err != nil {
				return err
			}
			for _, e := range change.Entries {
				if e.Type == event.MessageCreated {
					fmt.Println("New mail:", e.Message.Subject)
					stop() // A real program would go on watching.
				}
			}
			return nil
		},
		Observe: func(status imapwatch.Status) {
			if status.Err != nil {
				log.Print("The mailbox is not being watched: ", status.Err)
			}
		},
	})
	if err := watcher.Run(ctx); !errors.Is(err, context.Canceled) {
		log.Panic(err)
	}
	// Output: New mail: Invoice 1042
}
