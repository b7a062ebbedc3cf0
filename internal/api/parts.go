package api

import (
	"context"
	"log/slog"

	"github.com/imaphook/imaphook/internal/actions"
	"github.com/imaphook/imaphook/internal/auth"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/connect"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/intake"
	"github.com/imaphook/imaphook/internal/pipeline"
	"github.com/imaphook/imaphook/internal/pull"
	"github.com/imaphook/imaphook/internal/query"
	"github.com/imaphook/imaphook/internal/resend"
	"github.com/imaphook/imaphook/internal/scope"
	"github.com/imaphook/imaphook/internal/subscriptions"
)

// Parts is what the API is mounted on.
type Parts struct {
	// Catalog edits accounts and webhooks, and Health shows them.
	Catalog *catalog.Catalog
	Health  *health.Monitor
	// Query reads mail, events and deliveries.
	Query *query.Reader
	// Pipeline syncs accounts.
	Pipeline *pipeline.Pipeline
	// Resend replays, and sends tests and missed mail.
	Resend *resend.Service
	// Actions flags and moves messages.
	Actions *actions.Service
	// Pull serves the consumers of webhooks that have no callback URL.
	Pull *pull.Service
	// Subscriptions gives agents their events.
	Subscriptions *subscriptions.Service
	// Connect finds servers, and makes connect links.
	Connect *connect.Connector
	Bodies  *intake.Bodies
	Log     *slog.Logger
}

// scoped is all that a route can call. It must hold none of the Parts themselves.
type scoped struct {
	scope.Parts
	Bodies *intake.Bodies
	Log    *slog.Logger
}

func (p Parts) behind(gate *auth.Gate) *scoped {
	return &scoped{scope.New(p.Catalog, p.Health, p.Query, p.Pipeline, p.Resend, p.Actions, p.Pull, p.Subscriptions, p.Connect, gate), p.Bodies, p.Log}
}

// Each of these makes an edit, and returns the view to answer with.

func (p *scoped) createAccount(ctx context.Context, spec config.AccountSpec, verify bool) (health.Account, error) {
	id, err := p.Catalog.CreateAccount(ctx, spec, catalog.Terms{Verify: verify})
	if err != nil {
		return health.Account{}, err
	}
	return p.Health.Account(ctx, id)
}

func (p *scoped) editAccount(ctx context.Context, id string, verify bool, change catalog.AccountChange) (health.Account, error) {
	if err := p.Catalog.EditAccount(ctx, id, change, catalog.Terms{Verify: verify}); err != nil {
		return health.Account{}, err
	}
	if verify {
		// If nothing has changed, its watcher may be waiting out a refusal. One deleted since is a 404 below.
		_ = p.Pipeline.Sync(ctx, id)
	}
	return p.Health.Account(ctx, id)
}

func (p *scoped) createWebhook(ctx context.Context, spec config.WebhookSpec, vendor catalog.Vendor) (health.Webhook, error) {
	id, err := p.Catalog.CreateWebhook(ctx, spec, vendor)
	if err != nil {
		return health.Webhook{}, err
	}
	return p.Health.Webhook(ctx, id)
}

func (p *scoped) editWebhook(ctx context.Context, id string, change catalog.WebhookChange) (health.Webhook, error) {
	if err := p.Catalog.EditWebhook(ctx, id, change); err != nil {
		return health.Webhook{}, err
	}
	return p.Health.Webhook(ctx, id)
}
