// Package dnscache looks up TXT records for names that strangers choose. Each query has a
// deadline, and answers are kept for a while, in bounded memory.
//
// A [Resolver] is the cache that all accounts share. Each account asks through its own [Client],
// which runs the queries in the background within the account's share. A [Set] is the look-ups
// of one message. It never waits for more than a moment, and keeps its answers however long the
// message then waits.
//
// Errors are *net.DNSError, and are temporary unless the name has no usable record.
package dnscache

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync"
	"time"
)

const (
	timeout    = 3 * time.Second
	maxEntries = 1024
	maxName    = 254
	maxAnswer  = 4 << 10

	// Go's resolver does not tell an answer's own lifetime.
	answerLifetime  = 15 * time.Minute
	absenceLifetime = time.Minute
	failureLifetime = 10 * time.Second
)

// Resolver is safe for concurrent use.
type Resolver struct {
	query func(ctx context.Context, name string) ([]string, error)

	mu      sync.Mutex
	entries map[string]*lookup
}

// lookup is the answer for a name, or the wait for it.
type lookup struct {
	name  string
	began time.Time
	done  chan struct{}
	// These are set before done is closed.
	records []string
	err     error
	expires time.Time
}

func newLookup(name string) *lookup {
	return &lookup{name: name, began: time.Now(), done: make(chan struct{})}
}

func (l *lookup) finish(records []string, err error, lifetime time.Duration) {
	l.records = records
	l.err = err
	l.expires = time.Now().Add(lifetime)
	close(l.done)
}

func (l *lookup) isDone() bool {
	select {
	case <-l.done:
		return true
	default:
		return false
	}
}

func (l *lookup) expired() bool { return l.isDone() && time.Now().After(l.expires) }

// New wraps a query such as net.DefaultResolver.LookupTXT.
func New(query func(ctx context.Context, name string) ([]string, error)) *Resolver {
	return &Resolver{query: query, entries: map[string]*lookup{}}
}

// LookupTXT blocks for 3 s at most, and takes no account's share. The caller must not change the records.
func (r *Resolver) LookupTXT(name string) ([]string, error) {
	l := newLookup(canonical(name))
	r.resolve(l)
	return l.records, l.err
}

// canonical ends a name with a dot, which keeps the machine's search domains out of it. A name
// that is too long to ask for is cut, and stays too long.
func canonical(name string) string {
	return strings.ToLower(strings.TrimSuffix(name[:min(len(name), maxName+1)], ".")) + "."
}

// cached returns the look-up of a name that is running or has not expired, or nil.
func (r *Resolver) cached(name string) *lookup {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.entries[name]; l != nil && !l.expired() {
		return l
	}
	return nil
}

// resolve finishes a look-up, by a query unless the cache has another for the same name.
func (r *Resolver) resolve(l *lookup) {
	if len(l.name) > maxName {
		l.finish(nil, &net.DNSError{Err: "the name is too long", IsNotFound: true}, 0)
		return
	}
	if first := r.enter(l); first != l {
		<-first.done
		l.finish(first.records, first.err, 0)
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	records, err := r.query(ctx, l.name)
	var dnsErr *net.DNSError
	switch {
	case errors.As(err, &dnsErr) && dnsErr.IsNotFound:
		l.finish(nil, dnsErr, absenceLifetime)
	case err != nil:
		l.finish(nil, temporary(l.name, err.Error()), failureLifetime)
	case len(strings.Join(records, " ")) > maxAnswer:
		l.finish(nil, &net.DNSError{Err: "the answer is too large", Name: l.name}, absenceLifetime)
	default:
		l.finish(records, nil, answerLifetime)
	}
}

func temporary(name, cause string) error {
	return &net.DNSError{Err: cause, Name: name, IsTemporary: true}
}

// enter puts a look-up into the cache, unless that has one for its name. It returns the cache's.
func (r *Resolver) enter(l *lookup) *lookup {
	r.mu.Lock()
	defer r.mu.Unlock()
	earlier := r.entries[l.name]
	if earlier != nil && !earlier.expired() {
		return earlier
	}
	if earlier == nil && len(r.entries) >= maxEntries {
		for other := range r.entries { // Any one, at random.
			delete(r.entries, other)
			break
		}
	}
	r.entries[l.name] = l
	return l
}
