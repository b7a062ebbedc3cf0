package api

import (
	"net/http"
	"net/url"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/health"
)

func contextIO() vendor {
	return vendor{
		prefixes: []string{"/2.0", "/2.0/"},
		routes:   serving(contextIORoutes),
		names: map[string]string{
			"imap.host": "server", "imap.port": "port", "imap.tls": "tls", "imap.username": "username", "imap.password": "password",
			"imap": "source", "redirect_url": "callback_url",
		},
		writeError: func(w http.ResponseWriter, e *apierr.Error) {
			writeJSON(w, e.Status, "application/json", struct {
				Type  string `json:"type"`
				Value string `json:"value"`
			}{"error", e.Error()})
		},
	}
}

func contextIORoutes() map[string]handler {
	const (
		account = " /2.0/accounts/{account}"
		source  = account + "/sources/{label}"
		message = account + "/messages/{message}"
		file    = account + "/files/{file}"
		contact = account + "/contacts/{email}"
	)
	routes := map[string]handler{
		"GET /2.0/discovery": discover,

		"GET /2.0/accounts":  listAccounts,
		"POST /2.0/accounts": createAccount,
		"GET" + account:      onAccount(readAccount),
		"POST" + account:     onAccount(updateSource),
		"DELETE" + account:   onAccount(deleteAccount),

		"GET" + account + "/sources":  onAccount(listSources),
		"POST" + account + "/sources": onAccount(refuseSource),
		"GET" + source:                onAccount(readSource),
		"POST" + source:               onAccount(updateSource),
		"DELETE" + source:             onAccount(refuseSource),
		"GET" + source + "/folders":   onAccount(listFolders),

		"GET" + account + "/messages":         onAccount(listMessages),
		"GET" + message:                       onMessage(readMessage),
		"GET" + message + "/body":             onMessage(readBodies),
		"GET" + message + "/headers":          onMessage(readHeaders),
		"GET" + message + "/source":           onMessage(readMessageSource),
		"GET" + message + "/thread":           onMessage(readThreadOf),
		"GET" + account + "/threads/{thread}": onAccount(readThread),

		"GET" + account + "/files":  onAccount(listFiles),
		"GET" + file:                onFile(readFile),
		"GET" + file + "/content":   onFile(readFileContent),
		"GET" + file + "/revisions": onFile(listRevisions),

		"GET" + account + "/contacts": onAccount(listContextIOContacts),
		"GET" + contact:               onAccount(readContextIOContact),
		"GET" + contact + "/messages": withContactAsFilter(listMessages),
		"GET" + contact + "/files":    withContactAsFilter(listFiles),
		"GET" + contact + "/threads":  withContactAsFilter(listThreadURLs),
	}
	for _, owner := range []string{account, source} {
		routes["GET"+owner+"/sync"] = onAccount(readSync)
		routes["POST"+owner+"/sync"] = onAccount(requestSync)
	}
	for _, owner := range []string{account, " /2.0"} {
		routes["GET"+owner+"/webhooks"] = listWebhooks
		routes["POST"+owner+"/webhooks"] = createWebhook
		routes["GET"+owner+"/webhooks/{webhook}"] = onWebhook(readWebhook)
		routes["POST"+owner+"/webhooks/{webhook}"] = onWebhook(updateWebhook)
		routes["DELETE"+owner+"/webhooks/{webhook}"] = onWebhook(deleteWebhook)
	}
	for _, owner := range []string{source, account, " /2.0"} {
		routes["GET"+owner+"/connect_tokens"] = onTokenOwner(listConnectTokens)
		routes["POST"+owner+"/connect_tokens"] = onTokenOwner(createConnectToken)
		routes["GET"+owner+"/connect_tokens/{token}"] = onConnectToken(readConnectToken)
		routes["DELETE"+owner+"/connect_tokens/{token}"] = onConnectToken(deleteConnectToken)
	}
	return routes
}

// done is Context.IO's reply to a change.
type done struct {
	Success     bool     `json:"success"`
	ID          string   `json:"id,omitempty"`
	WebhookID   string   `json:"webhook_id,omitempty"`
	ResourceURL string   `json:"resource_url,omitempty"`
	Source      *source  `json:"source,omitempty"`
	SyncsQueued []string `json:"syncs_queued,omitempty"`
}

// resourceURL returns the address of an account, or of the application for "".
func (c *call) resourceURL(accountID string) string {
	base := c.Catalog.Config().PublicURL + "/2.0"
	if accountID == "" {
		return base
	}
	return base + "/accounts/" + url.PathEscape(accountID)
}

// onAccount finds the account in the path, and checks the source's label if the
// path has one.
func onAccount(handle func(*call, health.Account) error) handler {
	return func(c *call) error {
		a, err := c.Health.Account(c.ctx, c.PathValue("account"))
		if err != nil {
			return err
		}
		if label := c.PathValue("label"); label != "" && !hasSource(a, label) {
			return apierr.NotFound("source", label)
		}
		return handle(c, a)
	}
}

// hasSource takes 0 for the first source, which is the only one.
func hasSource(a health.Account, label string) bool { return label == "0" || label == a.Label }
