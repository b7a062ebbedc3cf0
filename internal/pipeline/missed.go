package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/mailtext"
	"github.com/imaphook/imaphook/internal/routing"
)

const (
	// sendsAtOnce bounds the memory of sends, each of which holds one large message at a time.
	sendsAtOnce = 2
	// So many messages are stored at a time, or as many as were found in that long.
	sendGroup     = 100
	sendGroupWait = time.Second
)

// Missed picks the indexed mail that a webhook is to be sent.
type Missed struct {
	// Either Since picks what was received since then and passes the webhook's
	// filters, or MessageIDs names messages, whatever the filters say.
	Since      time.Time
	MessageIDs []string
	DryRun     bool
	// Each, if set, is told of every message that is sent, or would be, and Progress
	// of how many have been looked at.
	Each     func(MissedMessage)
	Progress func(done, total int)
}

// MissedMessage is a message in brief.
type MissedMessage struct {
	ID        string    `json:"message_id"`
	AccountID string    `json:"account_id"`
	Received  time.Time `json:"received"`
	From      string    `json:"from"`
	Subject   string    `json:"subject"`
}

// SendReport counts what became of the messages that were looked at.
type SendReport struct {
	Sent      int `json:"sent" doc:"Put in the webhook's queue or, in a dry run, would be"`
	Already   int `json:"already_got" doc:"The webhook has had them, or is still owed them"`
	Unmatched int `json:"not_matching" doc:"Its filters stop them, or they are not new mail where they are"`
	Gone      int `json:"gone" doc:"They are no longer in the mailbox"`
}

// SendMissed queues mail that a webhook never got, earliest first and behind new mail. It
// asks the mail server only for what a filter needs and the index lacks. After an error
// the report says how far it came, and another call goes on from there.
func (p *Pipeline) SendMissed(ctx context.Context, id string, missed Missed) (SendReport, error) {
	w, err := p.opts.Catalog.Webhooks.Defined(id)
	switch {
	case err != nil:
		return SendReport{}, err
	case missed.Since.IsZero() == (len(missed.MessageIDs) == 0):
		return SendReport{}, apierr.Invalid("since", "give either a time, such as 7d, or the ids of messages")
	case !routing.TakesNewMail(w):
		return SendReport{}, apierr.Invalid("", "the webhook %q does not fire on mail that arrives, so it has missed none; replay sends its events again", id)
	}
	select {
	case p.sends <- struct{}{}:
		defer func() { <-p.sends }()
	case <-ctx.Done():
		return SendReport{}, ctx.Err()
	}
	messages, total, err := p.pick(ctx, w, missed)
	if err != nil {
		return SendReport{}, err
	}
	s := &missedSender{p: p, w: w, Missed: missed, indexes: map[int64]*routing.Index{}}
	done := 0
	for m, failure := range messages {
		if err = failure; err == nil {
			err = s.consider(ctx, m)
		}
		if err == nil && (len(s.entries) >= sendGroup || time.Since(s.flushed) > sendGroupWait) {
			err = s.flush(ctx)
		}
		done++
		if err != nil {
			break
		} else if missed.Progress != nil {
			missed.Progress(done, max(done, total))
		}
	}
	err = cmp.Or(err, s.flush(ctx))
	return s.report, err
}

// CouldSend reports whether a webhook takes a message that is named to SendMissed.
func (p *Pipeline) CouldSend(id, accountID string, m *db.Message) bool {
	w := p.opts.Catalog.Webhooks.ByID(id)
	return w.Defined() && len(m.Placements) > 0 && len(routing.Announcements(w, accountID, m)) > 0
}

// pick refuses all of some named messages if one of them cannot be sent.
func (p *Pipeline) pick(ctx context.Context, w *catalog.Webhook, missed Missed) (db.Messages, int, error) {
	if len(missed.MessageIDs) == 0 {
		if w.Def.Account == "" {
			return p.opts.Store.ReceivedSince(ctx, 0, missed.Since)
		}
		a, err := p.opts.Catalog.Accounts.Defined(w.Def.Account)
		if err != nil {
			return nil, 0, err
		}
		return p.opts.Store.ReceivedSince(ctx, a.Number, missed.Since)
	}
	var ids []string
	seen := map[int64]bool{}
	for _, id := range missed.MessageIDs {
		m, err := p.opts.Store.Message(ctx, id)
		if err != nil && !errors.Is(err, db.ErrNotFound) {
			return nil, 0, err
		}
		var a *catalog.Account
		if err == nil {
			a = p.opts.Catalog.Accounts.ByNumber(m.AccountNumber())
		}
		// Whether another account has it is not for this webhook's owner to learn.
		if !a.Defined() || w.Def.Account != "" && w.Def.Account != a.ID {
			return nil, 0, &apierr.Error{Status: http.StatusNotFound, Text: fmt.Sprintf(
				"there is no message %.80q in the mail that %s watches; give a message_id, of 24 hex digits, as a dry run shows", id, w.ID)}
		} else if !seen[m.Key] {
			seen[m.Key], ids = true, append(ids, id)
		}
	}
	return func(yield func(*db.Message, error) bool) {
		for _, id := range ids {
			if !yield(p.opts.Store.Message(ctx, id)) {
				return
			}
		}
	}, len(ids), nil
}

// missedSender is one call of SendMissed.
type missedSender struct {
	Missed
	p       *Pipeline
	w       *catalog.Webhook
	indexes map[int64]*routing.Index
	report  SendReport

	// entries are yet to be stored, and briefs describe them.
	entries []db.Entry
	briefs  []MissedMessage
	flushed time.Time
}

func (s *missedSender) consider(ctx context.Context, m *db.Message) error {
	a := s.p.opts.Catalog.Accounts.ByNumber(m.AccountNumber())
	if !a.Defined() || a.IsDeleted() {
		return nil
	} else if len(m.Placements) == 0 {
		s.report.Gone++
		return nil
	}
	entries := routing.Announcements(s.w, a.ID, m)
	e, undecided, err := s.match(ctx, a, entries, routing.Unindexed(s.w, &m.Message))
	if e == nil || err != nil {
		return err
	}
	if got, err := s.p.opts.Store.HasGot(ctx, s.w.Number, e); err != nil {
		return err
	} else if got {
		s.report.Already++
		return nil
	}
	switch err := s.readRest(ctx, a, m, undecided); {
	case errors.Is(err, imapwatch.ErrGone):
		s.report.Gone++
		return nil
	case err != nil:
		return &apierr.Error{Status: http.StatusBadGateway, Text: fmt.Sprintf(
			"the message %s could not be read from the server of %s: %v; send again to go on", m.ID, a.ID, err)}
	case undecided:
		if e, _, err = s.match(ctx, a, entries, 0); e == nil || err != nil {
			return err
		}
	}
	s.add(e)
	return nil
}

// match returns the event to send, or else counts the message as not matching.
func (s *missedSender) match(ctx context.Context, a *catalog.Account, entries []db.Entry, unread event.Parts) (e *db.Entry, undecided bool, err error) {
	index := s.indexes[a.Number]
	if index == nil {
		index = routing.NewIndex(ctx, s.p.opts.Store, a.Account())
		s.indexes[a.Number] = index
	}
	if len(s.MessageIDs) > 0 && len(entries) > 0 {
		return &entries[0], false, nil
	}
	if e, undecided = routing.FirstMatch(s.w, entries, index, unread); e == nil {
		s.report.Unmatched++
	}
	return e, undecided, index.Err()
}

// readRest gives a message what the index lacks of it: for the filters if they are
// undecided, and the sender's proof for a callback that tells of that.
func (s *missedSender) readRest(ctx context.Context, a *catalog.Account, m *db.Message, undecided bool) (err error) {
	var wanted event.Parts
	if undecided {
		wanted = s.w.Def.Filter.Reads()
	}
	if s.w.Subscription.Needs().Authentication && !s.DryRun {
		wanted |= event.SenderPart
	}
	wanted &= routing.Unindexed(s.w, &m.Message)
	if wanted == 0 {
		return nil
	}
	watcher := s.p.Watcher(a)
	withSource := func(read func(io.Reader) error) error {
		source, err := watcher.OpenSource(ctx, m)
		if err != nil {
			return err
		}
		defer source.Close()
		return read(source)
	}
	if wanted&(event.TextPart|event.KindPart) != 0 {
		err = withSource(func(source io.Reader) error {
			read, err := imapwatch.ReadMessage(source)
			m.Headers, m.Content, m.Kind = read.Headers, read.Content, cmp.Or(m.Kind, read.Kind)
			return err
		})
	} else if wanted&event.HeaderPart != 0 {
		m.Headers, err = watcher.Headers(ctx, m)
	}
	if wanted&event.SenderPart == 0 || err != nil {
		return err
	}
	return withSource(func(source io.Reader) (err error) {
		m.Authentication, err = imapwatch.Authenticate(a.Def.Account, source)
		return err
	})
}

// add keeps of a message only what its event stores.
func (s *missedSender) add(e *db.Entry) {
	const longest = 200
	m := e.Of
	brief := MissedMessage{ID: m.ID, AccountID: e.AccountID, Received: m.Received, Subject: mailtext.Preview(m.Subject, longest)}
	if len(m.From) > 0 {
		brief.From = mailtext.Preview(cmp.Or(m.From[0].Email, m.From[0].Name), longest)
	}
	e.Of = &db.Message{Key: m.Key, Message: event.Message{
		Outgoing: m.Outgoing, Truncated: m.Truncated, Folders: m.Folders, Flags: m.Flags,
	}}
	e.Message = &e.Of.Message
	if a := m.Authentication; a != nil { // Its texts share the memory of the whole record.
		e.Message.Authentication = &event.Authentication{
			Authenticated: a.Authenticated, SPF: strings.Clone(a.SPF), DKIM: strings.Clone(a.DKIM), DMARC: strings.Clone(a.DMARC),
		}
	}
	s.entries, s.briefs = append(s.entries, *e), append(s.briefs, brief)
}

func (s *missedSender) flush(ctx context.Context) (err error) {
	entries, briefs := s.entries, s.briefs
	s.entries, s.briefs, s.flushed = nil, nil, time.Now()
	sent := slices.Repeat([]bool{true}, len(entries))
	if !s.DryRun && len(entries) > 0 {
		defer s.p.refreshQueue(s.w.Number)
		if sent, err = s.p.opts.Store.SendMissed(ctx, s.w.Number, entries); err != nil {
			return err
		}
	}
	for i, brief := range briefs {
		if !sent[i] {
			s.report.Already++
			continue
		}
		s.report.Sent++
		if s.Each != nil {
			s.Each(brief)
		}
	}
	return nil
}
