package main

import (
	"github.com/spf13/cobra"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/auth"
	"github.com/imaphook/imaphook/internal/daemon"
	"github.com/imaphook/imaphook/internal/mcpserver"
	"github.com/imaphook/imaphook/internal/scope"
)

// mcpAccess is what the flags of the command mcp let an agent do.
type mcpAccess struct {
	account      string
	allowChanges bool
}

func newMCP() *cobra.Command {
	var access mcpAccess
	cmd := &cobra.Command{
		Use:   "mcp [--account ID] [--allow-changes]",
		Short: "Offer the mail to an AI agent, on standard input and output",
		Long: `Be a Model Context Protocol server on standard input and output, for an agent
that starts this command. The agent can search and read the mail of all accounts.`,
		Args: cobra.NoArgs,
		RunE: onStore(func(cmd *cobra.Command, _ []string, parts *daemon.Parts) error { return serveMCP(cmd, parts, access) }),
	}
	addIDFlag(cmd, db.AccountKind, &access.account, "offer only the account with this `ID`")
	cmd.Flags().BoolVar(&access.allowChanges, "allow-changes", false, "let the agent flag and move the mail of accounts that have allow_changes")
	return cmd
}

func serveMCP(cmd *cobra.Command, p *daemon.Parts, access mcpAccess) error {
	opened, err := access.scope(p)
	if err != nil {
		return err
	}
	scoped := scope.New(p.Catalog, p.Health, p.Query, p.Pipeline, p.Resend, p.Actions, p.Pull, p.Connect, auth.New(p.Catalog.Config, p.Store))
	return newMCPServer(scoped, p).Serve(scope.With(cmd.Context(), opened), cmd.InOrStdin(), cmd.OutOrStdout())
}

func (a mcpAccess) scope(p *daemon.Parts) (auth.Scope, error) {
	if a.account == "" {
		return auth.Scope{Operator: a.allowChanges, ReadOnly: !a.allowChanges}, nil
	}
	account, err := p.Catalog.Accounts.Get(a.account)
	if err != nil {
		return auth.Scope{}, err
	}
	return auth.Scope{Account: account.Number, ReadOnly: !a.allowChanges}, nil
}

// newMCPServer returns the server of both /mcp and the command.
func newMCPServer(scoped scope.Parts, p *daemon.Parts) *mcpserver.Server {
	return mcpserver.New(mcpserver.Options{Parts: scoped, Log: p.Log, Version: buildVersion()})
}
