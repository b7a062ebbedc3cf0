package imapwatch

import (
	"errors"
	"log/slog"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

const (
	// A survey that takes longer than this gets a connection to itself.
	slowSurvey = 1500 * time.Millisecond
	// cautionPeriod is how long to do without what the server could not manage:
	// LIST-STATUS, or a second connection.
	cautionPeriod = time.Hour
)

// caution is what has gone wrong with surveys. It outlives connections.
type caution struct {
	// listStatusFailures counts the latest LIST-STATUS that ended the connection.
	listStatusFailures int
	noListStatusUntil  time.Time
	noListerUntil      time.Time
	// singly is set from a connection lost among several STATUS to the next whole survey.
	singly bool
	// listFailure is nil unless the latest LIST has failed.
	listFailure *listFailure
}

// list returns the server's folders with their status. Pushed mail does not wait for it.
func (c *connection) list() (listing []client.Folder, err error) {
	parked := map[string]bool{}
	for name, t := range c.troubles {
		parked[name] = t.parked()
	}
	options := client.SurveyOptions{
		Want:         func(f client.Folder) bool { return c.account.watches(f) && !parked[f.Name] },
		NoListStatus: time.Now().Before(c.caution.noListStatusUntil),
		Singly:       c.caution.singly,
	}
	switch {
	case !c.pushing() || !c.settled:
		listing, err = c.conn.Survey(options)
	case 1+len(c.idlers.folders) < c.account.MaxConnections && time.Now().After(c.caution.noListerUntil):
		listing, err = c.listAside(options)
	default:
		options.Between = c.giveWayToPush
		listing, err = c.conn.Survey(options)
	}
	if err != nil {
		return nil, c.blameStatus(err)
	}
	c.caution.listStatusFailures, c.caution.singly = 0, false
	return listing, nil
}

// blameStatus notes which folder, or else which command, ended the connection.
func (c *connection) blameStatus(err error) error {
	lost, ok := errors.AsType[*client.Disconnect](err)
	switch {
	case !ok || c.ctx.Err() != nil || client.Wait(err) > 0:
		return err
	case lost.Folder != "":
		c.caution.singly = true
		c.noteFailure(lost.Folder, true)
	default:
		c.caution.listStatusFailures++
		if c.caution.listStatusFailures >= disconnectsToPark {
			c.caution.noListStatusUntil, c.caution.singly = time.Now().Add(cautionPeriod), true
		}
	}
	return explained{err}
}

// listAside takes a survey and, if that is slow, watches on another connection
// meanwhile. The one that is left with the survey takes the next ones too, until
// one is quick.
func (c *connection) listAside(options client.SurveyOptions) ([]client.Folder, error) {
	var (
		listing []client.Folder
		failure error
		took    time.Duration
	)
	conn, done := c.conn, make(chan struct{})
	if c.lister != nil && c.lister.Err() == nil {
		conn = c.lister
	} else {
		c.closeLister()
	}
	go func(began time.Time) {
		defer close(done)
		listing, failure = conn.Survey(options)
		took = time.Since(began)
	}(time.Now())
	if conn == c.conn {
		slow := time.NewTimer(slowSurvey)
		defer slow.Stop()
		select {
		case <-done:
			return listing, failure
		case <-slow.C:
			c.replaceConnection()
		}
	}
	if c.lister != nil {
		if err := c.watchUntil(done); err != nil {
			c.lister.Abort()
			<-done
			return nil, err
		}
	}
	<-done
	if took < slowSurvey || failure != nil {
		c.closeLister()
	}
	return listing, failure
}

// replaceConnection leaves the main connection to its survey, if another can be had.
func (c *connection) replaceConnection() {
	fresh, err := c.dialExtra(c.ctx, c.wakeup.notice)
	if err != nil {
		c.caution.noListerUntil = time.Now().Add(cautionPeriod)
		c.log(slog.LevelDebug, "no second connection for a slow poll", "reason", err)
		return
	}
	c.conn.Mute()
	c.conn, c.lister, c.open = fresh, c.conn, nil
}

// watchUntil attends to pushed mail until done is closed.
func (c *connection) watchUntil(done <-chan struct{}) error {
	for finished := false; !finished; {
		for _, step := range [...]func() error{c.conn.Err, c.subscribe, c.attendToPush} {
			if err := step(); err != nil {
				return err
			}
		}
		err := c.idleDuring(func() error {
			if !c.wakeup.has(pushed) {
				select {
				case <-c.wakeup.signal:
				case <-done:
					finished = true
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *connection) closeLister() {
	if c.lister != nil {
		c.lister.Close()
		c.lister = nil
	}
}
