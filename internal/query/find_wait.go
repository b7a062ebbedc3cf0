package query

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/background"
)

// After each look at new mail, a waiting search pauses this many times as long as the look
// took. So a flood of mail that it does not want cannot keep it busy.
const pauseFactor = 4

// await is search, but waits for a match if there is none.
func (f *finder) await(ctx context.Context) (MailPage, error) {
	deadline := time.Now().Add(f.query.Wait)
	accounts, err := f.accounts()
	if err != nil {
		return MailPage{}, err
	}
	numbers, subject := slices.Collect(maps.Keys(accounts)), background.Anything
	if f.query.Account != "" {
		subject = numbers[0]
	}
	// Both begin before the first search, so that no message can fall between them.
	changed, cancel := f.reader.mailChanges.Subscribe(subject)
	defer cancel()
	arrivals, err := f.reader.store.Arrivals(ctx, numbers)
	if err != nil {
		return MailPage{}, err
	}

	page, err := f.search(ctx)
	for pause := time.Duration(0); err == nil && len(page.Items) == 0 && time.Now().Before(deadline); {
		claimOf(ctx).release()
		background.Sleep(ctx, min(pause, time.Until(deadline)), nil)
		// It also looks when the time is up, in case another node's signal was lost.
		if !background.Sleep(ctx, time.Until(deadline), changed) {
			return MailPage{}, &apierr.Error{Status: http.StatusServiceUnavailable, Text: "the daemon is stopping; ask again"}
		}
		began := time.Now()
		page, err = f.lookAgain(ctx, arrivals, page)
		pause = pauseFactor * time.Since(began)
	}
	return page, err
}

// lookAgain makes a page from the mail that has changed since an empty page was made.
func (f *finder) lookAgain(ctx context.Context, arrivals *db.Arrivals, empty MailPage) (MailPage, error) {
	f.matcher.forgetAnswers()
	if spec := f.query.Filters; spec.FolderAdded != "" || spec.Exclude != nil && spec.Exclude.FolderAdded != "" {
		return f.search(ctx) // Older mail can come to match by being moved.
	}
	page, err := f.searchArrivals(ctx, arrivals)
	if err != nil || len(page.Items) > 0 {
		return page, err
	}
	// The answer must still say where the search can go on, if either look was cut short.
	earlier, _ := empty.Next.position() // Both cursors were made here.
	now, _ := page.Next.position()
	if page.Next == "" || empty.Next != "" && comparePositions(earlier, now) > 0 {
		return empty, nil
	}
	return page, nil
}

// searchArrivals makes a page from the messages that have been indexed since the last look.
func (f *finder) searchArrivals(ctx context.Context, arrivals *db.Arrivals) (MailPage, error) {
	accounts, err := f.accounts()
	if err != nil {
		return MailPage{}, err
	}
	var candidates []db.Position
	for m, err := range ofAccounts(ctx, arrivals.Next(ctx, slices.Collect(maps.Keys(accounts))), accounts) {
		mayMatch := false
		if err == nil {
			mayMatch, _, err = f.matcher.screen(ctx, m)
		}
		if err != nil {
			return MailPage{}, err
		}
		if mayMatch {
			candidates = append(candidates, db.Position{At: m.Date.Unix(), Key: m.Key})
		}
	}
	slices.SortFunc(candidates, func(a, b db.Position) int { return comparePositions(b, a) })
	return f.pageOf(ctx, ofAccounts(ctx, f.messagesAt(ctx, candidates), accounts))
}

func (f *finder) messagesAt(ctx context.Context, positions []db.Position) db.Messages {
	return func(yield func(*db.Message, error) bool) {
		for _, p := range positions {
			found, err := f.reader.store.MessagesByKey(ctx, []int64{p.Key})
			if err != nil {
				yield(nil, err)
				return
			}
			if len(found) > 0 && !yield(found[0], nil) {
				return
			}
		}
	}
}
