package daemon

import (
	"context"
	"log/slog"

	"github.com/imaphook/imaphook/internal/background"
)

// KeepUp lets the parts of a command that runs for long see what daemons store, until ctx ends.
// A command hears of no commit, so it has those who wait look again every followPeriod.
// Of failures in a row, it logs the first.
func (p *Parts) KeepUp(ctx context.Context, log *slog.Logger) {
	follow := func(ctx context.Context) error {
		defer p.Pipeline.MailChanges.NotifyAll()
		return p.Catalog.Follow(ctx)
	}
	background.Repeat(ctx, followPeriod, follow, func(err error) {
		log.Warn("cannot read changes to the accounts; trying again", "error", err)
	})
}
