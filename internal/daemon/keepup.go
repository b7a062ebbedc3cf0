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
	failing := false
	for background.Sleep(ctx, followPeriod, nil) {
		err := p.Catalog.Follow(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			log.Warn("cannot read changes to the accounts; trying again", "error", err)
		}
		failing = err != nil
		p.Pipeline.MailChanges.NotifyAll()
	}
}
