package catalog

import (
	"encoding/json"
	"fmt"
	"reflect"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/config"
)

// Entry is what accounts and webhooks have in common.
type Entry struct {
	db.Registration
	// Guarded keeps its connections off private networks.
	Guarded bool
	// Problem is why a stored definition does not fit the present configuration.
	Problem error
}

func (e *Entry) entry() *Entry { return e }

// IsDeleted reports whether it is kept only until its last callbacks are sent.
func (e *Entry) IsDeleted() bool { return !e.Deleted.IsZero() }

// IsErased reports whether it is an account of which only account.stopped is still to be sent.
func (e *Entry) IsErased() bool { return !e.Erased.IsZero() }

// Account is one version of an account. It holds secrets.
type Account struct {
	Entry
	// Def is nil if it is dormant or deleted, or has a Problem.
	Def *config.Account
	// Info is what callbacks tell of it.
	Info delivery.AccountInfo
}

// Webhook is one version of a webhook. It holds secrets.
type Webhook struct {
	Entry
	// Def and Subscription are nil if it is dormant, or has a Problem.
	Def          *config.Webhook
	Subscription *delivery.Subscription
	Vendor       Vendor
	Shared       SharedSettings
	// Term is nil unless the webhook is an agent's subscription.
	Term *Term
}

// SharedSettings are the top-level keys that a webhook's queue is made from.
type SharedSettings struct {
	PublicURL, ApplicationID string
	Retention                time.Duration
}

// Vendor is what a vendor's routes keep with a webhook that they made.
type Vendor struct {
	// Name tells which routes those were, such as "nylas".
	Name string `json:"name,omitempty"`
	// Metadata is theirs to read. It must hold no secret.
	Metadata json.RawMessage `json:"metadata,omitempty"`
	// APISecret signs callbacks with api.secret, whatever that is at the time.
	APISecret bool `json:"api_secret,omitempty"`
	// ByToken is set while only an account's tokens have written the webhook.
	ByToken bool `json:"by_token,omitempty"`
}

// Defined reports whether there is an account, and it has a Def.
func (a *Account) Defined() bool { return a != nil && a.Def != nil }

// Defined reports whether there is a webhook, and it has a Def.
func (w *Webhook) Defined() bool { return w != nil && w.Def != nil }

// Runnable is Defined, unless another node's file has made the account dormant.
func (a *Account) Runnable() bool { return a.Defined() && a.Dormant.IsZero() }

// Runnable is Defined, unless another node's file has made the webhook dormant.
func (w *Webhook) Runnable() bool { return w.Defined() && w.Dormant.IsZero() }

func newEntry(cfg *config.Config, r db.Registration) Entry {
	r.Definition = ""
	return Entry{Registration: r, Guarded: r.Origin == db.FromAPI && !cfg.AllowPrivateNetworks}
}

// resolve returns the definition of a stored account or webhook: inFile, which is
// nil unless the file has its id, or else what check makes of the API's.
func resolve[Stored, Def any](r db.Registration, inFile *Def, check func(Stored) (Def, error)) (*Def, error) {
	if r.Origin != db.FromAPI && inFile != nil {
		return new(*inFile), nil // A copy lets the rest of an old file's memory go.
	} else if r.Definition == "" {
		return nil, nil
	}
	var stored Stored
	if err := json.Unmarshal([]byte(r.Definition), &stored); err != nil {
		return nil, err
	}
	def, err := check(stored)
	if err != nil {
		return nil, err
	}
	return &def, nil
}

func newAccount(cfg *config.Config, r db.Registration, inFile *config.Account) *Account {
	a := &Account{Entry: newEntry(cfg, r)}
	if a.IsErased() {
		a.Info = Recall(string(r.Definition)).Info
		return a
	}
	if inFile != nil && r.DefaultStart != "" {
		inFile = new(inFile.WithDefaultStart(config.ParseStart(r.DefaultStart)))
	}
	a.Def, a.Problem = resolve(r, inFile, func(stored accountDefinition) (config.Account, error) { return stored.resolve(cfg) })
	if a.Defined() {
		a.Info = InfoOf(a.Def)
		a.Info.Number = r.Number
	}
	return a
}

// InfoOf returns what callbacks tell of an account, but for its Number.
func InfoOf(def *config.Account) delivery.AccountInfo {
	info := delivery.AccountInfo{Email: def.Email, Label: def.IMAP.Username + "::" + def.IMAP.Host}
	if def.Metadata != nil {
		text, _ := json.Marshal(def.Metadata) // It holds only strings.
		info.Metadata = string(text)
	}
	return info
}

func newWebhook(cfg *config.Config, r db.Registration, inFile *config.Webhook) *Webhook {
	w := &Webhook{Entry: newEntry(cfg, r), Shared: SharedSettings{PublicURL: cfg.PublicURL, Retention: cfg.Retention}}
	if cfg.API != nil {
		w.Shared.ApplicationID = cfg.API.Key
	}
	w.Def, w.Problem = resolve(r, inFile, func(stored webhookDefinition) (config.Webhook, error) {
		w.Vendor, w.Term = stored.Vendor, stored.Term
		return stored.resolve(cfg)
	})
	if w.Defined() {
		w.Subscription = NewSubscription(w.Def, r.Webhook())
	}
	return w
}

// NewSubscription returns the events that a webhook takes, before its filter.
func NewSubscription(w *config.Webhook, row db.Webhook) *delivery.Subscription {
	return delivery.NewSubscription(w.Webhook, row, w.Filter.FolderEvents(), w.AutoResume)
}

// same ignores the epoch, which comes with the lease.
func (e *Entry) same(other *Entry) bool {
	return e.Number == other.Number && e.Origin == other.Origin && e.Dormant.Equal(other.Dormant) && e.Deleted.Equal(other.Deleted) &&
		e.Erased.Equal(other.Erased) && e.Guarded == other.Guarded && fmt.Sprint(e.Problem) == fmt.Sprint(other.Problem)
}

// same reports whether old can stay in a's place, and so keep running.
func (a *Account) same(old *Account) bool {
	return old != nil && a.Entry.same(&old.Entry) && reflect.DeepEqual(a.Def, old.Def)
}

// same reports whether old can stay in w's place, and so keep running.
func (w *Webhook) same(old *Webhook) bool {
	return old != nil && w.Entry.same(&old.Entry) && w.SendsLike(old) && reflect.DeepEqual(w.Term, old.Term)
}

// SendsLike reports whether two versions of a webhook make the same requests, as they do if one has only been marked as deleted.
func (w *Webhook) SendsLike(other *Webhook) bool {
	return w == other || w.Guarded == other.Guarded && w.Shared == other.Shared &&
		reflect.DeepEqual(w.Vendor, other.Vendor) && reflect.DeepEqual(w.settings(), other.settings())
}

// settings leaves out the compiled filter, and Active, which the store holds.
func (w *Webhook) settings() (settings config.Webhook) {
	if w.Defined() {
		settings = *w.Def
		settings.Filter, settings.Active = nil, false
	}
	return settings
}
