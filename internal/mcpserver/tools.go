package mcpserver

import (
	"context"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/scope"
)

// tools holds the handlers of the tools.
type tools struct{ scope.Parts }

type accountPage struct {
	IDs []string `json:"account_ids"`
}

func (t tools) addTo(server *mcp.Server) {
	mcp.AddTool(server, &mcp.Tool{Name: "list_accounts", Description: "List the first 100 mail accounts."},
		func(ctx context.Context, _ *mcp.CallToolRequest, _ struct{}) (_ *mcp.CallToolResult, page accountPage, err error) {
			accounts, _, err := t.Health.Accounts(ctx, health.AccountQuery{Paging: catalog.Paging{Limit: 100}})
			for _, a := range accounts {
				page.IDs = append(page.IDs, a.ID)
			}
			return nil, page, err
		})
}
