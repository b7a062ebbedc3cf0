package connect

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
)

// attemptsOf counts passwords and sign-ins, whatever comes of them.
func attemptsOf(link Link) db.Allowance {
	return db.Allowance{Name: "attempts of " + link.ID, Tries: 10, Period: linkLife}
}

func lookUpsOf(link Link) db.Allowance {
	return db.Allowance{Name: "look-ups of " + link.ID, Tries: 20, Period: time.Hour}
}

// guessesAt counts the wrong passwords of one mailbox, through all links. They are
// counted by address and by login, since whoever guesses can choose either freely.
func guessesAt(m Mailbox) []db.Allowance {
	guesses := func(name string) db.Allowance {
		return db.Allowance{Name: "guesses at " + name, Tries: 5, Period: 15 * time.Minute}
	}
	login := plainAddress(m.Username)
	if !strings.Contains(login, "@") {
		login += "@" + strings.ToLower(strings.TrimSuffix(m.Host, "."))
	}
	if address := plainAddress(m.Address.String()); m.Address.Domain != "" && address != login {
		return []db.Allowance{guesses(login), guesses(address)}
	}
	return []db.Allowance{guesses(login)}
}

// spend takes a try from each of guesses and from the link, or from none. Tries are
// taken before they are made, so that those made at once are limited too.
func (c *Connector) spend(ctx context.Context, link Link, guesses []db.Allowance) error {
	all := append(slices.Clip(guesses), attemptsOf(link))
	for i, allowance := range all {
		wait, err := c.store.Spend(ctx, allowance)
		if err == nil && wait == 0 {
			continue
		}
		c.refund(ctx, all[:i])
		switch {
		case err != nil:
			return err
		case i == len(guesses):
			return &Refusal{Reason: LinkExhausted}
		}
		return &Refusal{Reason: MailboxLocked, Wait: wait}
	}
	return nil
}

func (c *Connector) refund(ctx context.Context, allowances []db.Allowance) {
	for _, allowance := range allowances {
		_ = c.store.Refund(ctx, allowance) // Otherwise it comes back when its period ends.
	}
}
