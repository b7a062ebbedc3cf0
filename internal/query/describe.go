package query

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/filelist"
	"github.com/imaphook/imaphook/internal/footprint"
	"github.com/imaphook/imaphook/internal/link"
	"github.com/imaphook/imaphook/internal/payload"
)

// A page whose messages are read from their server has this many by default, and at most.
const (
	defaultPageWithContent = 25
	largestPageWithContent = 100
)

// Includes says what to add to a message. The fields act as the webhook settings of the same
// names do. Links is include_files: link.
type Includes struct {
	Content, SafeHTML, Bodies, Headers, Links, Unpack bool
	// AsShown makes the content's text from the HTML, even where there is a plain alternative.
	AsShown bool
}

// webhook returns a webhook with these includes, whose default limits apply to the API too.
func (in Includes) webhook() delivery.Webhook {
	return delivery.Webhook{IncludeFiles: delivery.FilesLink, Unpack: in.Unpack}.WithDefaults()
}

// needs returns what must be read of a message, beyond the index, to describe it.
func (in Includes) needs(m *event.Message) (n needs) {
	limits := in.webhook()
	n.asShown = in.AsShown
	if in.Content || in.SafeHTML || in.Bodies {
		n.parts |= event.TextPart
	}
	if (in.Content || in.SafeHTML) && m.Authentication == nil {
		n.parts |= event.SenderPart
	}
	if in.Headers {
		n.parts |= event.HeaderPart
	}
	n.inspection = event.Inspection{Hashes: in.Links && m.Size <= limits.MaxMessageSize, Unpack: limits.UnpackLimit()}
	if filelist.NeedsSource(m, n.inspection) {
		n.parts |= event.FilesPart
	}
	return n
}

// pageSize returns how many messages a page has, for a limit that may be zero.
func (in Includes) pageSize(limit int) (int, error) {
	if in == (Includes{}) {
		return pageSize(limit), nil
	}
	if limit > largestPageWithContent {
		return 0, apierr.Invalid("limit", "must be at most %d when messages are read from their server; follow next_cursor for more", largestPageWithContent)
	}
	return cmp.Or(limit, defaultPageWithContent), nil
}

// Mail is a message as an application gets it.
type Mail struct {
	payload.MessageData
	AccountID string `json:"account_id"`
}

// described is a Mail with its place in a list and its weight.
type described struct {
	Mail
	position db.Position
	weight   int
}

// Describe returns a message with what is to be included, which it reads from the store's copy or
// from the server. A message that has left both is marked as truncated instead.
func (r *Reader) Describe(ctx context.Context, m Message, in Includes) (Mail, error) {
	d, err := r.describe(ctx, m, in)
	return d.Mail, err
}

func (r *Reader) describe(ctx context.Context, m Message, in Includes) (described, error) {
	if err := r.read(ctx, m, in.needs(&m.Message.Message)); errors.Is(err, errGone) {
		m.Truncated = true
	} else if err != nil {
		return described{}, err
	}
	return r.convert(m, in), nil
}

// convert describes a message that already holds what is to be included.
func (r *Reader) convert(m Message, in Includes) described {
	publicURL := strings.TrimRight(r.catalog.Config().PublicURL, "/")
	opts := payload.Options{
		AccountURL: payload.AccountURL(publicURL, m.AccountID),
		Content:    in.Content || in.SafeHTML, SafeHTML: in.SafeHTML, Bodies: in.Bodies, Headers: in.Headers,
	}
	if a := r.catalog.Accounts.ByID(m.AccountID); a != nil {
		opts.SourceLabel = a.Info.Label
	}
	until := time.Now().Add(in.webhook().LinkLifetime)
	opts.PictureLink = func(id string) string { return r.LinkTo(id, until) }
	if in.Links {
		opts.Link = opts.PictureLink
	}
	mail := Mail{*payload.DescribeMessage(&m.Message.Message, opts), m.AccountID}
	return described{Mail: mail, weight: describedWeight(m, &mail)}
}

// LinkTo returns the URL of a signed link to the file or message that has this id.
func (r *Reader) LinkTo(id string, until time.Time) string {
	return r.catalog.Config().PublicURL + link.Key(r.store.LinkKey()).Path(id, until)
}

// describedWeight counts only what is included of all that may have been read.
func describedWeight(m Message, mail *Mail) int {
	summary := m.Message.Message
	if mail.Bodies == nil {
		summary.Bodies = nil
	}
	if mail.Headers == nil {
		summary.Headers = nil
	}
	weight := footprint.JSON(&summary)
	if mail.Content != nil {
		weight += footprint.Content(m.Content)
	}
	return weight
}

// MailPage is a page of messages.
type MailPage struct {
	Items []Mail
	// Next is the cursor of the next page, or empty at the end.
	Next Cursor
	// Truncated says that the page ends before its limit, although there may be more.
	Truncated bool
	// Cursors has, for each item, the cursor of a page that begins after it.
	Cursors []Cursor
	// FailedAccounts has the ids of those whose servers failed a search with SkipFailures.
	FailedAccounts []string
}

// mailPage takes the first limit of some messages, or fewer if they are heavy. A full page has a next one.
func mailPage(ctx context.Context, messages iter.Seq2[described, error], limit int) (page MailPage, err error) {
	found, cut, err := weighedPage(ctx, Window(messages, 0, limit), func(d described) int { return d.weight })
	page = MailPage{Items: make([]Mail, len(found)), Truncated: cut}
	for i := range found {
		page.Items[i] = found[i].Mail
		page.Cursors = append(page.Cursors, cursorAt(found[i].position))
	}
	if cut || len(found) == limit {
		page.Next = page.Cursors[len(found)-1]
	}
	return page, err
}

// DescribeThread returns a page of the messages in a message's thread, earliest received first.
func (r *Reader) DescribeThread(ctx context.Context, of Message, after Cursor, limit int, in Includes) (MailPage, error) {
	start, err := after.position()
	if err != nil {
		return MailPage{}, err
	}
	if limit, err = in.pageSize(limit); err != nil {
		return MailPage{}, err
	}
	return mailPage(ctx, func(yield func(described, error) bool) {
		for m, err := range r.InThread(ctx, of) {
			if err != nil {
				yield(described{}, err)
				return
			}
			position := db.Position{At: m.Received.Unix(), Key: m.Key}
			if after != "" && comparePositions(position, start) <= 0 {
				continue
			}
			d, err := r.describe(ctx, m, in)
			d.position = position
			if !yield(d, err) || err != nil {
				return
			}
		}
	}, limit)
}
