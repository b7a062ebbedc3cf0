package delivery

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/delivery/internal/post"
	"github.com/imaphook/imaphook/delivery/internal/render"
)

// httpDestination renders deliveries and posts them to a URL.
type httpDestination struct {
	renderer *render.Renderer
	poster   *post.Poster
	format   *format.Format
	url      string
	timeout  time.Duration
	// held and withdrawn are those of QueueOptions.
	held      func() bool
	withdrawn func(*db.Delivery) bool
}

func (h *httpDestination) deliver(ctx context.Context, deliveries []db.Delivery, permit *permit) (response, error) {
	body, err := h.renderer.Render(ctx, deliveries)
	if err != nil {
		return response{}, err
	}
	defer body.Release()
	// Rendering may have waited long enough for another node to take the queue over.
	if h.held != nil && !h.held() {
		return response{}, context.Canceled
	}
	for i := range deliveries {
		if h.withdrawn != nil && h.withdrawn(&deliveries[i]) {
			return response{}, context.Canceled
		}
	}
	if !permit.use() {
		return response{}, errPermitRevoked
	}
	result := h.poster.Do(ctx, h.request(&body))
	return response{
		Attempt:     result.Attempt,
		verdict:     result.Verdict,
		unreachable: result.Unreachable(),
		retryAfter:  result.RetryAfter,
		rateLimited: result.RateLimited(),
		linksUntil:  body.LinksUntil,
	}, result.BodyErr
}

func (h *httpDestination) request(body *render.Body) post.Request {
	return post.Request{
		Format: h.format, Method: http.MethodPost, URL: h.url, Timeout: h.timeout,
		ID: body.ID, Time: body.Time, ContentType: body.ContentType, Body: body.Bytes, Stream: body.Stream,
	}
}

var errNoFailureURL = errors.New("the webhook no longer has a failure_notif_url")

// noFailureURL is the destination of failure notifications that were stored before the
// webhook's failure URL was removed.
type noFailureURL struct{}

func (noFailureURL) deliver(context.Context, []db.Delivery, *permit) (response, error) {
	return response{}, errNoFailureURL
}
