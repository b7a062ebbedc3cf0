package db

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// signalsPerNotify keeps a notification under PostgreSQL's 8,000 bytes.
const signalsPerNotify = 300

// Signal is a hint to the other nodes of a Shared store. It may be lost.
type Signal struct {
	Topic  Topic
	Number int64
}

// Topic is what a Signal is about.
type Topic rune

// The topics.
const (
	// Enqueued says that the webhook of that Number has new deliveries.
	Enqueued Topic = 'e'
	// SyncWanted asks for a look at the account of that Number.
	SyncWanted Topic = 's'
	// ActionsOwed says that the account of that Number owes actions.
	ActionsOwed Topic = 'a'
	// MailChanged says that the account of that Number has new or moved messages in the index.
	MailChanged Topic = 'm'
	// EventsLogged says that the account of that Number has new events in the log.
	EventsLogged Topic = 'v'
	// Revised says that the Revision has risen.
	Revised Topic = 'r'
	// Reshuffled says that a node has come or gone, or has released something.
	Reshuffled Topic = 'n'
	// Listening comes from Listen itself, first: earlier signals were missed.
	Listening Topic = 'l'
)

// Notify sends signals to the other stores that Listen.
func (s *Store) Notify(ctx context.Context, signals ...Signal) error {
	p, ok := s.engine.(*sqldb.Postgres)
	if !ok {
		return errNotShared
	}
	for some := range slices.Chunk(signals, signalsPerNotify) {
		var words []byte
		for _, signal := range some {
			words = fmt.Appendf(words, " %c%d", signal.Topic, signal.Number)
		}
		if err := p.Notify(ctx, string(words[1:])); err != nil {
			return err
		}
	}
	return nil
}

// Listen gives heard each signal that another store sends, until ctx ends or
// its connection fails.
func (s *Store) Listen(ctx context.Context, heard func(Signal)) error {
	p, ok := s.engine.(*sqldb.Postgres)
	if !ok {
		return errNotShared
	}
	listening := func() { heard(Signal{Topic: Listening}) }
	return p.Listen(ctx, listening, func(message string) {
		for word := range strings.FieldsSeq(message) {
			var signal Signal
			if _, err := fmt.Sscanf(word, "%c%d", &signal.Topic, &signal.Number); err == nil {
				heard(signal)
			}
		}
	})
}
