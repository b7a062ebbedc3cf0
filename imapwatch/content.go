package imapwatch

import (
	"context"
	"io"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/content"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/internal/mailread"
)

// ErrGone means that the message is no longer on the server, or has been moved to where the
// watcher has not yet found it.
var ErrGone = content.ErrGone

func (w *Watcher) contentReader() (content.Reader, error) {
	if w.account.index.Store == nil {
		return content.Reader{}, errNoStore
	}
	return content.Reader{Requests: w.requests, Store: w.account.index.Store, Dialer: w.account.dialer, Wakeup: w.wakeup}, nil
}

// OpenSource streams a message as the server has it. Like the other methods that read mail,
// it works whether or not the watcher is running. While the server refuses the account's
// logins, these methods fail without trying another.
func (w *Watcher) OpenSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	reader, err := w.contentReader()
	if err != nil {
		return nil, err
	}
	return reader.OpenSource(ctx, m)
}

// OpenFile streams one of a message's files, decoded.
func (w *Watcher) OpenFile(ctx context.Context, m *db.Message, file event.File) (io.ReadCloser, error) {
	reader, err := w.contentReader()
	if err != nil {
		return nil, err
	}
	return reader.OpenFile(ctx, m, file)
}

// Headers returns all of a message's header fields.
func (w *Watcher) Headers(ctx context.Context, m *db.Message) ([]event.Header, error) {
	reader, err := w.contentReader()
	if err != nil {
		return nil, err
	}
	return reader.Headers(ctx, m)
}

// Bodies returns a message's text.
func (w *Watcher) Bodies(ctx context.Context, m *db.Message) ([]event.Body, error) {
	source, err := w.OpenSource(ctx, m)
	if err != nil {
		return nil, err
	}
	parsed, err := mailread.Read(source)
	return parsed.Bodies, err
}

// ReadMessage describes a message in a file as a watcher would, with its headers, bodies
// and content, but without ids, folders or its Authentication.
func ReadMessage(r io.Reader) (event.Message, error) {
	parsed, err := mailread.Read(r)
	if err != nil {
		return event.Message{}, err
	}
	return parsed.Message(), nil
}

// Authenticate says whether the sender of a message in a file would count as authenticated
// in an account. It looks up DKIM keys in DNS, as a watcher does.
func Authenticate(account Account, message io.Reader) (*event.Authentication, error) {
	_, result, err := fetch.ParseAndAuthenticate(message, mailread.Options{}, account.authservID(), NewPool().dkimKeys.LookupTXT)
	return result, err
}

// ReadAndAuthenticate parses one of the account's messages, examines its files as closely as asked,
// and checks its sender. The result has no ids or folders. With asShown, its text is made from its HTML
// even if it has a plain alternative.
func (w *Watcher) ReadAndAuthenticate(source io.Reader, inspection event.Inspection, asShown bool) (event.Message, error) {
	account := w.account.settings
	opts := mailread.Options{Account: account.Email, Inspection: inspection, AsShown: asShown}
	parsed, authentication, err := fetch.ParseAndAuthenticate(source, opts, account.AuthservID, w.account.pool.dkimKeys.LookupTXT)
	if err != nil {
		return event.Message{}, err
	}
	m := parsed.Message()
	m.Authentication = authentication
	return m, nil
}
