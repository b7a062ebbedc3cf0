package pipeline

import (
	"maps"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/catalog"
)

// assignments says which accounts and webhooks this node should run: those that are
// defined and, on a shared store, leased to it. It is not safe for concurrent use.
type assignments struct {
	shared bool
	// The keys of these maps are Numbers.
	accounts map[int64]*catalog.Account
	webhooks map[int64]*catalog.Webhook
	// leases is indexed by db.Kind.
	leases [2]map[int64]db.Lease
}

// watchSpec is what a watcher is started from. If it changes, the watcher is restarted.
type watchSpec struct {
	account *catalog.Account
	// row carries the lease under which the watcher writes.
	row db.Account
}

// queueSpec is what a queue is started from. If its row or its settings change, the queue is restarted.
type queueSpec struct {
	webhook *catalog.Webhook
	// row carries the lease under which the queue writes.
	row db.Webhook
}

func newAssignments(shared bool) *assignments {
	return &assignments{shared: shared, accounts: map[int64]*catalog.Account{}, webhooks: map[int64]*catalog.Webhook{}}
}

// update follows a change of the catalog, and returns the Numbers that it affects.
func (a *assignments) update(change catalog.Change) (accounts, webhooks []int64) {
	accounts = applyUpdates(a.accounts, change.Accounts, func(account *catalog.Account) int64 { return account.Number })
	webhooks = applyUpdates(a.webhooks, change.Webhooks, func(webhook *catalog.Webhook) int64 { return webhook.Number })
	return accounts, webhooks
}

func applyUpdates[T any](known map[int64]*T, updates []catalog.Update[*T], number func(*T) int64) (numbers []int64) {
	for _, u := range updates {
		if u.Old != nil {
			numbers = append(numbers, number(u.Old))
			delete(known, number(u.Old))
		}
		if u.New != nil {
			numbers = append(numbers, number(u.New))
			known[number(u.New)] = u.New
		}
	}
	return slices.Compact(numbers)
}

// setLeases replaces the leases of one kind, and returns the Numbers of the old and
// the new ones.
func (a *assignments) setLeases(kind db.Kind, leases map[int64]db.Lease) []int64 {
	numbers := slices.AppendSeq(slices.Collect(maps.Keys(leases)), maps.Keys(a.leases[kind]))
	slices.Sort(numbers)
	a.leases[kind] = leases
	return slices.Compact(numbers)
}

// leased returns a registration under this node's lease, and whether the node holds it.
func (a *assignments) leased(kind db.Kind, r db.Registration) (db.Registration, bool) {
	if !a.shared {
		return r, true
	}
	lease, held := a.leases[kind][r.Number]
	return r.Under(lease), held && r.Dormant.IsZero()
}

// watchSpec returns how an account is to be watched, and whether this node should.
func (a *assignments) watchSpec(number int64) (watchSpec, bool) {
	account := a.accounts[number]
	if !account.Defined() {
		return watchSpec{}, false
	}
	leased, held := a.leased(db.AccountKind, account.Registration)
	return watchSpec{account, leased.Account()}, held
}

// queueSpec returns how a webhook's queue is to be run, and whether this node should.
func (a *assignments) queueSpec(number int64) (queueSpec, bool) {
	webhook := a.webhooks[number]
	if !webhook.Sending() {
		return queueSpec{}, false
	}
	leased, held := a.leased(db.WebhookKind, webhook.Registration)
	return queueSpec{webhook, leased.Webhook()}, held
}

// account returns the current version of an account, or nil.
func (a *assignments) account(number int64) *catalog.Account { return a.accounts[number] }

func (a *assignments) accountNumbers() []int64 { return slices.Collect(maps.Keys(a.accounts)) }

// stopped returns those of the accounts that are dormant or deleted, by Number.
func (a *assignments) stopped(numbers []int64) map[int64]*catalog.Account {
	stopped := map[int64]*catalog.Account{}
	for _, number := range numbers {
		if account := a.accounts[number]; account != nil && (account.IsDeleted() || !account.Dormant.IsZero()) {
			stopped[number] = account
		}
	}
	return stopped
}
