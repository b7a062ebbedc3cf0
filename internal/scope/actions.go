package scope

import (
	"context"
	"slices"

	"github.com/imaphook/imaphook/internal/actions"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
)

// Actions flags and moves messages, and reads what has become of that.
type Actions struct {
	rules
	service *actions.Service
	query   Query
}

// Possible reports whether the scope may change mail, and opens an account that has allow_changes.
func (a Actions) Possible(ctx context.Context) bool {
	own, err := a.own(ctx)
	if err != nil || MayChange(ctx) != nil {
		return false
	}
	return slices.ContainsFunc(a.catalog.Accounts.All(), func(account *catalog.Account) bool {
		return (own == "" || own == account.ID) && account.Defined() && !account.IsDeleted() && account.Def.AllowChanges
	})
}

// Request takes the messages that Query.Message finds.
func (a Actions) Request(ctx context.Context, messageID string, spec config.ActionSpec) (actions.Action, error) {
	if err := MayChange(ctx); err != nil {
		return actions.Action{}, err
	}
	m, err := a.query.Message(ctx, "", messageID)
	return unless(err, func() (actions.Action, error) { return a.service.Request(ctx, m.Message, spec) })
}

// Get finds only those of a token's account.
func (a Actions) Get(ctx context.Context, id string) (actions.Action, error) {
	return find(ctx, a.rules, "", id, a.service.Get)
}

// List lists only those of a token's account. A messageID, unless empty, narrows it to one message.
func (a Actions) List(ctx context.Context, messageID string, pick actions.Query) (page []actions.Action, next int64, err error) {
	if pick.AccountID, err = a.narrow(ctx, pick.AccountID); err != nil {
		return nil, 0, err
	}
	if messageID != "" {
		m, err := a.query.Message(ctx, pick.AccountID, messageID)
		if err != nil {
			return nil, 0, err
		}
		pick.Message = m.Key
	}
	return a.service.List(ctx, pick)
}
