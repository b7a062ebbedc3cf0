package scope

import (
	"cmp"
	"context"

	"github.com/imaphook/imaphook/internal/pipeline"
)

// Pipeline syncs accounts.
type Pipeline struct {
	rules
	pipeline *pipeline.Pipeline
}

// Sync takes only a token's own account.
func (p Pipeline) Sync(ctx context.Context, id string) error {
	if err := cmp.Or(MayChange(ctx), p.account(ctx, id)); err != nil {
		return err
	}
	return p.pipeline.Sync(id)
}
