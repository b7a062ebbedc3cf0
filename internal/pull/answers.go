package pull

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"
	"unicode"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/apierr"
)

// longestReason is how many characters of a consumer's reason are kept.
const longestReason = 500

// Ack marks items as delivered. Like Nack, Release and Extend, it takes up to LargestMax receipts, and
// returns those that came too late to have an effect. If one is not the webhook's, it does nothing.
func (s *Service) Ack(ctx context.Context, webhookID string, receipts []string) (stale []string, err error) {
	return s.answer(ctx, webhookID, receipts, func(from source) ([]string, error) { return from.Ack(ctx, receipts) })
}

// Failure says why a consumer could not handle items.
type Failure struct {
	// Final makes them dead, rather than retried on the webhook's schedule.
	Final bool
	// Reason, which may be empty, is logged with their attempts.
	Reason string
}

// Nack fails the attempts at items.
func (s *Service) Nack(ctx context.Context, webhookID string, receipts []string, f Failure) (stale []string, err error) {
	return s.answer(ctx, webhookID, receipts, func(from source) ([]string, error) { return from.Nack(ctx, receipts, f.Final, oneLine(f.Reason)) })
}

// Release gives back items that were not handled. That uses no attempt, and they are due at once.
func (s *Service) Release(ctx context.Context, webhookID string, receipts []string) (stale []string, err error) {
	return s.answer(ctx, webhookID, receipts, func(from source) ([]string, error) { return from.Release(ctx, receipts) })
}

// Extend makes the leases of items end after so long from now, or after DefaultLease for zero. It returns that time.
func (s *Service) Extend(ctx context.Context, webhookID string, receipts []string, lease time.Duration) (ends time.Time, stale []string, err error) {
	lease = cmp.Or(lease, DefaultLease)
	if err := CheckLease(lease); err != nil {
		return ends, nil, err
	}
	stale, err = s.answer(ctx, webhookID, receipts, func(from source) (stale []string, err error) {
		ends, stale, err = from.Extend(ctx, receipts, lease)
		return stale, err
	})
	return ends, stale, err
}

func (s *Service) answer(ctx context.Context, webhookID string, receipts []string, give func(source) (stale []string, err error)) ([]string, error) {
	if len(receipts) > LargestMax {
		return nil, apierr.Invalid("receipts", "has %d; send at most %d at a time", len(receipts), LargestMax)
	}
	from, err := s.sourceOf(ctx, webhookID)
	if err != nil {
		return nil, err
	}
	stale, err := give(from)
	if _, unknown := errors.AsType[*delivery.ReceiptError](err); unknown {
		return nil, apierr.Invalid("receipts", "%v", err)
	}
	return stale, apierr.OrNotFound(err, "webhook", webhookID)
}

// oneLine makes a consumer's text fit for a log and a terminal.
func oneLine(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	runes := []rune(strings.Join(words, " "))
	return string(runes[:min(len(runes), longestReason)])
}
