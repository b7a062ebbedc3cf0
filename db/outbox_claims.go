package db

import (
	"errors"
	"slices"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// newDelivery is a delivery that has just been stored, with what caused it.
type newDelivery struct {
	id    int64
	entry *Entry
	route Route
}

func (d newDelivery) needsCopy() bool {
	return d.entry.Copied && d.route.MaxCopy > 0 && d.entry.Of.Size <= d.route.MaxCopy
}

// claimants returns the deliveries of logged entries that need their message's contents or
// its copy. A route whose webhook has just been removed has no delivery.
func claimants(tx sqldb.Runner, entries []accountEntry) ([]newDelivery, error) {
	var (
		routed []newDelivery
		ids    sqldb.List
	)
	for _, e := range entries {
		for n, route := range e.Routes {
			d := newDelivery{e.Sequence*perEvent + int64(n), e.Entry, route}
			if e.Of != nil && (route.Content || d.needsCopy()) {
				routed = append(routed, d)
				ids = append(ids, d.id)
			}
		}
	}
	if len(routed) == 0 {
		return nil, nil
	}
	stored, err := tx.Query(`SELECT id FROM deliveries WHERE id IN (?...) ORDER BY id`, ids).Numbers()
	return slices.DeleteFunc(routed, func(d newDelivery) bool {
		_, found := slices.BinarySearch(stored, d.id)
		return !found
	}), err
}

// ErrDeliveryEnded means that a delivery has succeeded or is gone, so that nothing is kept for it.
var ErrDeliveryEnded = errors.New("the delivery has succeeded or been removed")

// lockUndelivered returns the key of a delivery's message, and keeps the delivery from
// ending before its new claim is committed.
func lockUndelivered(tx sqldb.Runner, delivery int64) (message int64, err error) {
	err = tx.Query(`SELECT (SELECT message FROM events WHERE id = ?) FROM deliveries
		WHERE id = ? AND `+unindexedState+` <> 'delivered' FOR UPDATE`, delivery/perEvent, delivery).One(&message)
	if errors.Is(err, ErrNotFound) {
		return 0, ErrDeliveryEnded
	}
	return message, err
}

// hasClaim holds for a row of deliveries that keeps contents or a copy.
const hasClaim = `coalesce((SELECT TRUE FROM content_uses WHERE delivery = deliveries.id), (SELECT TRUE FROM copy_uses WHERE delivery = deliveries.id), FALSE)`

// releaseDeliveries ends the claims of deliveries that have just succeeded or been deleted, and
// removes the contents and copies that only they kept. A copy stays for links that have not expired.
func releaseDeliveries(tx sqldb.Runner, deliveries sqldb.List) error {
	if len(deliveries) == 0 {
		return nil
	}
	if err := releaseContents(tx, deliveries); err != nil {
		return err
	}
	return endCopyUses(tx, `delivery IN (?...) AND links_until = 0`, deliveries)
}

// deleteDeliveries removes deliveries with their attempts and their claims.
func deleteDeliveries(tx sqldb.Runner, condition string, args ...any) (int64, error) {
	gone, err := tx.Query(`DELETE FROM deliveries WHERE `+condition+` RETURNING id`, args...).Numbers()
	if err != nil {
		return 0, err
	}
	if err := tx.Exec(`DELETE FROM attempts WHERE delivery IN (?...)`, gone); err != nil {
		return 0, err
	}
	return int64(len(gone)), releaseDeliveries(tx, gone)
}
