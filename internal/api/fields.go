package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math"
	"mime"
	"mime/multipart"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/imaphook/imaphook/internal/apierr"
)

const (
	largestPage = 1000
	// deepestField is as deep as exclude[filter_header][List-Id].
	deepestField = 3
	// notURLEncoded is a format.
	notURLEncoded = "the parameters are not URL-encoded; write %% as %%25 and ; as %%3B"
)

// fields are a request's parameters, from its query and from a form, multipart
// or JSON body. Reading one takes it out. The first problem is kept for done.
type fields struct {
	unread map[string]string
	err    error
}

func isOAuthField(name string) bool { return strings.HasPrefix(name, "oauth_") }

// query returns the parameters in the URL.
func (c *call) query() *fields {
	f := &fields{unread: map[string]string{}}
	f.addForm(c.URL.RawQuery)
	c.queryRead = true
	return f
}

// fields returns the parameters in the URL and the body.
func (c *call) fields() *fields {
	f := c.query()
	body, _ := io.ReadAll(c.Body) // It is in memory.
	f.addBody(c.Header.Get("Content-Type"), body)
	return f
}

func (f *fields) addBody(contentType string, body []byte) {
	switch mediaType, params, _ := mime.ParseMediaType(contentType); {
	case len(body) == 0:
	case mediaType == "multipart/form-data":
		f.addParts(multipart.NewReader(bytes.NewReader(body), params["boundary"]))
	case mediaType == "application/json" || looksLikeJSON(body):
		f.addObject("", body, 1)
	default:
		f.addForm(string(body))
	}
}

func (f *fields) add(name, value string) {
	earlier, given := f.unread[name]
	switch {
	// Context.IO's Python client adds an empty body to every POST.
	case isOAuthField(name), name == "body" && value == "":
	case !utf8.ValidString(name) || !utf8.ValidString(value):
		f.fail(name, "is not UTF-8")
	case given && earlier != value:
		f.fail(name, "is given twice; give it once")
	default:
		f.unread[name] = value
	}
}

func (f *fields) addForm(encoded string) {
	form, err := url.ParseQuery(encoded)
	if err != nil {
		f.fail("", notURLEncoded)
	}
	for name, values := range form {
		for _, value := range values {
			f.add(name, value)
		}
	}
}

func (f *fields) addParts(parts *multipart.Reader) {
	for {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // A body that is cut short gives a wrapped EOF.
			return
		}
		var value []byte
		if err == nil {
			value, err = io.ReadAll(part)
		}
		if err != nil {
			f.fail("", "the body is not valid multipart/form-data")
			return
		}
		f.add(part.FormName(), string(value))
	}
}

// addObject names nested members as a form does: outer[inner].
func (f *fields) addObject(outer string, object []byte, depth int) {
	var members map[string]json.RawMessage
	if json.Unmarshal(object, &members) != nil {
		f.err = cmp.Or(f.err, notJSON())
	}
	for name, value := range members {
		switch name = nested(outer, name); {
		case value[0] == 'n':
		case value[0] == '{' && depth < deepestField:
			f.addObject(name, value, depth+1)
		case value[0] == '{' || value[0] == '[':
			f.fail(name, "must be a string, a number or a boolean")
		default:
			text := string(value)
			_ = json.Unmarshal(value, &text) // A number or a boolean stays as it was written.
			f.add(name, text)
		}
	}
}

func nested(outer, name string) string {
	if outer == "" {
		return name
	}
	return outer + "[" + name + "]"
}

func (f *fields) fail(name, format string, args ...any) {
	f.err = cmp.Or(f.err, apierr.Invalid(name, format, args...))
}

// text returns a field, or "" if it is missing.
func (f *fields) text(name string) string {
	defer delete(f.unread, name)
	return f.unread[name]
}

func (f *fields) required(name, what string) string {
	text := f.text(name)
	if strings.TrimSpace(text) == "" {
		f.fail(name, "is missing; give %s", what)
	}
	return text
}

// choice returns one of choices, spelt as it is there, or "".
func (f *fields) choice(name string, choices ...string) string {
	text := f.text(name)
	if i := slices.IndexFunc(choices, func(c string) bool { return strings.EqualFold(c, text) }); i >= 0 {
		return choices[i]
	}
	if text != "" {
		f.fail(name, "must be %s", strings.Join(choices, " or "))
	}
	return ""
}

// optionalFlag returns nil for a field that is missing.
func (f *fields) optionalFlag(name string) *bool {
	if word := f.choice(name, "1", "0", "true", "false"); word != "" {
		return new(word == "1" || word == "true")
	}
	return nil
}

func (f *fields) flag(name string) bool {
	on := f.optionalFlag(name)
	return on != nil && *on
}

// unsupported refuses a vendor's field, unless it is turned off.
func (f *fields) unsupported(name, instead string) {
	if !slices.Contains([]string{"", "0", "false"}, strings.ToLower(f.text(name))) {
		f.fail(name, "is not supported; %s", instead)
	}
}

// unused warns of the fields that a vendor takes and that mean nothing here.
func (f *fields) unused(ctx context.Context, why string, names ...string) {
	for _, name := range names {
		if f.text(name) != "" {
			apierr.Warn(ctx, name, "has no effect, since %s", why)
		}
	}
}

func (f *fields) number(name string, fallback, least, most int64) int64 {
	text := f.text(name)
	if text == "" {
		return fallback
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < least || n > most {
		bounds := fmt.Sprintf("from %d to %d", least, most)
		if most == math.MaxInt64 {
			bounds = fmt.Sprintf("of %d or more", least)
		}
		f.fail(name, "must be a whole number %s", bounds)
		return fallback
	}
	return n
}

// page reads offset and limit.
func (f *fields) page(usualLimit int64) (offset, limit int) {
	return int(f.number("offset", 0, 0, math.MaxInt32/4)), int(f.number("limit", usualLimit, 1, largestPage))
}

// members returns the fields that are named outer[...], by their inner names.
func (f *fields) members(outer string) (found map[string]string) {
	for name := range f.unread {
		if inner, ok := strings.CutPrefix(name, outer+"["); ok && strings.HasSuffix(inner, "]") {
			if found == nil {
				found = map[string]string{}
			}
			found[strings.TrimSuffix(inner, "]")] = f.text(name)
		}
	}
	return found
}

// done returns the first problem. A field that was never read is one.
func (f *fields) done() error {
	if f.err == nil && len(f.unread) > 0 {
		return unknownField(slices.Min(slices.Collect(maps.Keys(f.unread))))
	}
	return f.err
}
