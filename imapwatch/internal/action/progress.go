package action

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
)

const (
	// patientTries is how many attempts may fail before the next one draws a conclusion: that
	// the message cannot be found, that the server drops a flag, or that the owner's \Deleted
	// is not the middle of a move by COPY and EXPUNGE.
	patientTries = 3
	longestWait  = time.Minute
)

var (
	errNotLocated   = errors.New("the message is not where it was last seen, and is being searched for")
	errOwnerDeleted = errors.New("the message is marked as deleted")
)

// progress records how far actions have got, and when to try them again.
type progress struct {
	ctx    context.Context
	index  *index.Index
	timers *session.Timers
	log    *slog.Logger
}

// begin stores that the server is about to be asked to take messages out of their folder.
func (p *progress) begin(actions []*action, begun db.BegunMove) error {
	var change db.Change
	for _, a := range actions {
		a.Begun = begun
		change.Actions = append(change.Actions, a.OwedAction)
	}
	return p.index.Commit(p.ctx, &change)
}

// postpone counts a failed attempt for those of the actions that are not done.
func (p *progress) postpone(cause error, actions ...*action) {
	for _, a := range actions {
		if a.Done || p.ctx.Err() != nil {
			continue
		}
		a.Due = time.Now().Add(min(time.Second/2<<min(a.Tries, 10), longestWait))
		a.Tries++
		switch {
		case errors.Is(cause, errOwnerDeleted) && a.Tries > patientTries:
			a.Done = true
		case (errors.Is(cause, errNotLocated) || errors.Is(cause, errOwnerDeleted)) && a.Tries <= patientTries:
			p.timers.SurveySoon() // That syncs the folders which have changed, and so finds the message.
		case a.Cause != cause.Error():
			a.Cause = cause.Error()
			if a == actions[0] {
				p.log.Warn("cannot flag or move delivered mail; trying again", "messages", len(actions), "error", cause)
			}
		}
	}
}

// giveUpFlag lets actions go on without a flag, and stores why.
func (p *progress) giveUpFlag(actions []*action, flag string, cause error) {
	p.log.Warn("cannot set a flag on delivered mail; going on without it", "messages", len(actions), "error", cause)
	for _, a := range actions {
		a.dropFlag(flag)
		a.Failure = cause.Error()
	}
}
