package post

import (
	"net/http"
	"strconv"

	"github.com/imaphook/imaphook/event"
)

// Trace holds the headers of an attempt, with their secrets masked so that they can be shown.
type Trace struct {
	// Header is nil if the request could not be built.
	Header http.Header
	// ReplyHeader is nil if there was no response.
	ReplyHeader http.Header
}

// maskRequest copies a request's headers. It masks the values of the webhook's configured
// headers, and the credentials that net/http will take from the URL.
func maskRequest(req *http.Request, configured http.Header) http.Header {
	masked := req.Header.Clone()
	mask := event.Secret("secret").String()
	for name := range configured {
		if name != "User-Agent" {
			masked.Set(name, mask)
		}
	}
	if req.URL.User != nil && masked.Get("Authorization") == "" {
		masked.Set("Authorization", "Basic "+mask)
	}
	masked.Set("Content-Length", strconv.FormatInt(req.ContentLength, 10))
	return masked
}

// maskReply copies a response's headers. It masks cookies and the secrets of the webhook's URLs.
func maskReply(header http.Header, secrets redactor) http.Header {
	masked := http.Header{}
	for name, values := range header {
		for _, value := range values {
			if name == "Set-Cookie" {
				value = event.Secret(value).String()
			}
			masked.Add(name, secrets.redact(value))
		}
	}
	return masked
}
