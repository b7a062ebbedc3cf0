package db

import (
	"context"
	"errors"

	"github.com/imaphook/imaphook/internal/sqldb"
)

func addPostings(tx sqldb.Runner, postings []posting) error {
	postings = inOrderOnce(postings)
	values := make([]any, 0, 4*len(postings))
	for _, p := range postings {
		values = append(values, p.term, p.At, p.Key, p.sketch)
	}
	return tx.Upsert("postings (term, at, message, sketch)", "ON CONFLICT DO NOTHING", values)
}

func removePostings(tx sqldb.Runner, postings []posting) error {
	for _, p := range inOrderOnce(postings) {
		if err := tx.Exec(`DELETE FROM postings WHERE term = ? AND at = ? AND message = ?`, p.term, p.At, p.Key); err != nil {
			return err
		}
	}
	return nil
}

// posted is how far an account's messages have been put into their lists, and how many live ones that added.
type posted struct{ account, lastKey, live int64 }

func post(tx sqldb.Runner, postings []posting, progress ...posted) error {
	if err := addPostings(tx, postings); err != nil {
		return err
	}
	values := make([]any, 0, 3*len(progress))
	for _, p := range progress {
		values = append(values, p.account, p.lastKey, p.live)
	}
	return tx.Upsert("posted (account, last_key, messages)",
		`ON CONFLICT (account) DO UPDATE SET last_key = excluded.last_key, messages = posted.messages + excluded.messages`, values)
}

// postNew posts messages that have their keys, but are not yet stored. They are in order, an account at a time.
func postNew(tx sqldb.Runner, messages []summarised) error {
	opens, err := openThreads(tx, messages)
	if err != nil {
		return err
	}
	var progress []posted
	postings := make([]posting, 0, 8*len(messages))
	for i, m := range messages {
		if i == 0 || m.AccountNumber() != messages[i-1].AccountNumber() {
			progress = append(progress, posted{account: m.AccountNumber()})
		}
		p := &progress[len(progress)-1]
		p.lastKey, postings = m.Key, lastingPostings(postings, m.Message)
		if !m.Deleted.IsZero() {
			continue
		}
		p.live++
		if opens[i] {
			postings = searchPostings(postings, m.Message)
		} else {
			postings = livePostings(postings, m.Message)
		}
	}
	return post(tx, postings, progress...)
}

// postOld posts the next chunk of the messages that an earlier release stored,
// and reports whether there were none. A node of that release may have stored
// them only just now.
func postOld(tx sqldb.Runner, account Account) (done bool, err error) {
	first, last := account.messageKeys()
	keys, err := tx.Query(`SELECT id FROM messages WHERE id > coalesce((SELECT last_key FROM posted WHERE account = ?), ?) AND id <= ?
		ORDER BY id`+chunkLimit, account.Number, first, last).Numbers()
	if err != nil || len(keys) == 0 {
		return true, err
	}
	var (
		postings []posting
		live     int64
	)
	for m, err := range eachMessage(tx, keys) {
		if err != nil {
			return false, err
		}
		postings = lastingPostings(postings, m)
		if m.Deleted.IsZero() {
			postings, live = livePostings(postings, m), live+1
		}
		if err := tx.Exec(`UPDATE placements SET dated = ? WHERE message = ?`, m.Date.Unix(), m.Key); err != nil {
			return false, err
		}
	}
	return false, post(tx, postings, posted{account.Number, keys[len(keys)-1], live})
}

// postAllOld is postOld to its end for some accounts, within one transaction. It returns the last Key of each.
func postAllOld(tx sqldb.Runner, accounts sqldb.List) (lastKeys map[int64]int64, err error) {
	if len(accounts) == 0 {
		return nil, nil
	}
	const span = int64(1) << messageBits
	var (
		account, lastKey, lastPosted int64
		behind                       sqldb.List
	)
	lastKeys = make(map[int64]int64, len(accounts))
	err = tx.Query(`SELECT value,
			coalesce((SELECT id FROM messages WHERE id >= value * ? AND id < (value + 1) * ? ORDER BY id DESC LIMIT 1), value * ?),
			coalesce((SELECT last_key FROM posted WHERE account = value), value * ?)
		FROM EACH(?...)`, span, span, span, span, accounts,
	).Each(func() error {
		lastKeys[account] = lastKey
		if lastPosted < lastKey {
			behind = append(behind, account)
		}
		return nil
	}, &account, &lastKey, &lastPosted)
	for _, number := range behind {
		for done := false; !done && err == nil; {
			done, err = postOld(tx, Account{Number: number})
		}
	}
	return lastKeys, err
}

// backfill posts all that an earlier release stored. It works in small
// transactions, and goes on from where it was if it is cut short.
func (s *Store) backfill(ctx context.Context) error {
	behind, err := s.read(ctx).Query(`
		SELECT a.number FROM accounts a LEFT JOIN posted p ON p.account = a.number
		WHERE (SELECT max(id) FROM messages WHERE id > a.number * ? AND id < (a.number + 1) * ?) > coalesce(p.last_key, 0)`,
		int64(1)<<messageBits, int64(1)<<messageBits).Numbers()
	for _, number := range behind {
		for done := false; !done && err == nil; {
			err = s.write(ctx, func(tx sqldb.Runner) (err error) {
				if err := lockAccount(tx, number); err != nil {
					return err
				}
				done, err = postOld(tx, Account{Number: number})
				return err
			})
		}
	}
	return err
}

// lockAccount waits for the account's Commit in progress, and holds off the next.
func lockAccount(tx sqldb.Runner, number int64) error {
	err := tx.Query(`SELECT number FROM accounts WHERE number = ? FOR UPDATE`, number).One(&number)
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// repost follows messages that have just been found deleted, or have come back.
func repost(tx sqldb.Runner, account Account, keys sqldb.List) error {
	if len(keys) == 0 {
		return nil
	}
	var (
		added, removed []posting
		change         int
	)
	for m, err := range eachMessage(tx, keys) {
		switch {
		case err != nil:
			return err
		case m.Deleted.IsZero():
			added, change = livePostings(added, m), change+1
			if err := reopenConversations(tx, []summarised{{Message: m}}); err != nil {
				return err
			}
		default:
			removed, change = livePostings(removed, m), change-1
		}
	}
	if err := errors.Join(addPostings(tx, added), removePostings(tx, removed)); err != nil {
		return err
	}
	return tx.Exec(`UPDATE posted SET messages = messages + ? WHERE account = ?`, change, account.Number)
}

// deleteMessages forgets messages, with their placements and postings.
func deleteMessages(tx sqldb.Runner, keys sqldb.List) (int64, error) {
	var postings []posting
	for m, err := range eachMessage(tx, keys) {
		if err != nil {
			return 0, err
		}
		postings = lastingPostings(postings, m)
		if m.Deleted.IsZero() {
			postings = livePostings(postings, m)
		}
	}
	if err := removePostings(tx, postings); err != nil {
		return 0, err
	}
	if err := dropConversations(tx, keys); err != nil {
		return 0, err
	}
	if err := tx.Exec(`DELETE FROM actions WHERE message IN (?...)`, keys); err != nil {
		return 0, err
	}
	if err := tx.Exec(`DELETE FROM placements WHERE message IN (?...)`, keys); err != nil {
		return 0, err
	}
	if err := tx.Exec(`DELETE FROM delivered_messages WHERE message IN (?...)`, keys); err != nil {
		return 0, err
	}
	return tx.Affect(`DELETE FROM messages WHERE id IN (?...)`, keys)
}
