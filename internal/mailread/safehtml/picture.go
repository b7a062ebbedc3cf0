package safehtml

import (
	"encoding/hex"
	"net/url"
	"strings"

	"golang.org/x/net/html"
)

// pictureSource writes a picture's address in the one form that the policy knows. A Content-ID
// becomes hexadecimal, so that any characters in it pass through the policy unchanged.
func pictureSource(address string) string {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(address), ":")
	switch strings.ToLower(scheme) {
	case "cid":
		if decoded, err := url.PathUnescape(rest); err == nil {
			rest = decoded
		}
		return "cid:" + hex.EncodeToString([]byte(strings.Trim(rest, "<>")))
	case "data":
		mediaType, content, _ := strings.Cut(strings.Join(strings.Fields(rest), ""), ",")
		return "data:" + strings.ToLower(mediaType) + "," + content
	default:
		return ""
	}
}

// linkPictures replaces the cid: sources in HTML that the policy wrote. The policy escapes
// the quotation marks in text and in values, so only a real attribute can match.
func linkPictures(safe string, linkTo func(contentID string) string) string {
	var out strings.Builder
	links := map[string]string{}
	for {
		before, rest, found := strings.Cut(safe, ` src="cid:`)
		out.WriteString(before)
		if !found {
			return out.String()
		}
		var encoded string
		encoded, safe, _ = strings.Cut(rest, `"`)
		link, known := links[encoded]
		if id, err := hex.DecodeString(encoded); !known && err == nil && len(id) > 0 {
			link = linkTo(string(id))
			links[encoded] = link
		}
		if link != "" {
			out.WriteString(` src="` + html.EscapeString(link) + `"`)
		}
	}
}
