// Package template fills in the placeholders of a JSON document, such as
// "{{message.subject | cut 80}}", from a Go value. It does no I/O.
//
// Every placeholder is checked against the value's type when the document is
// compiled. The result is valid JSON with the document's own keys, in their order:
// a value is encoded where its placeholder stands, and is never parsed.
package template

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

const (
	largestDocument = 64 << 10
	largestResult   = 16 << 20
	deepest         = 32
)

// ErrTooLarge says that the filled-in document would be larger than 16 MiB.
var ErrTooLarge = fmt.Errorf("the template gives a body of over %d MiB; shorten its values with cut, and replay", largestResult>>20)

// Problem is something wrong with a document. At is a path such as ".embeds[0].title".
type Problem struct{ At, Text string }

// Template is a compiled document, to be filled in from a T. Placeholders name the fields
// of T by their JSON names. A tag such as `template:"source"` also names a field, even one that is
// hidden from JSON, and forbids filters on it. A Template is safe for concurrent use.
type Template[T any] struct {
	// texts are the strings that have placeholders, and end is the JSON after the last.
	texts []text
	end   []byte
}

// text is a string with placeholders, and the JSON that comes before it.
type text struct {
	before []byte
	pieces []piece
}

// Compile returns the template, or all that is wrong with the document.
func Compile[T any](document []byte) (*Template[T], []Problem) {
	var compact bytes.Buffer
	if err := json.Compact(&compact, document); err != nil {
		return nil, []Problem{{Text: "is not valid JSON"}}
	} else if compact.Len() > largestDocument {
		return nil, []Problem{{Text: fmt.Sprintf("is larger than %d KiB; shorten it", largestDocument>>10)}}
	}
	source := bytes.ToValidUTF8(compact.Bytes(), []byte("\uFFFD"))
	c := compiler{source: source, tokens: json.NewDecoder(bytes.NewReader(source)), root: reflect.TypeFor[T]()}
	c.tokens.UseNumber()
	c.value("", 0)
	if c.problems != nil {
		return nil, c.problems
	}
	return &Template[T]{c.texts, source[c.taken:]}, nil
}

// compiler walks a valid document.
type compiler struct {
	source []byte
	tokens *json.Decoder
	root   reflect.Type
	// taken is the offset up to which the source has been copied into texts.
	taken    int
	texts    []text
	problems []Problem
}

func (c *compiler) value(at string, depth int) {
	if depth > deepest {
		c.problems = append(c.problems, Problem{at, "is nested too deeply; flatten it"})
		_ = c.tokens.Decode(new(json.RawMessage))
		return
	}
	from := int(c.tokens.InputOffset())
	token, _ := c.tokens.Token()
	switch token := token.(type) {
	case json.Delim:
		for i := 0; c.tokens.More(); i++ {
			step := "[" + strconv.Itoa(i) + "]"
			if token == '{' {
				step = "." + c.key(at)
			}
			c.value(at+step, depth+1)
		}
		_, _ = c.tokens.Token()
	case string:
		if !strings.Contains(token, "{{") {
			return
		}
		pieces, errs := parse(token, c.root)
		for _, err := range errs {
			c.problems = append(c.problems, Problem{at, err.Error()})
		}
		start := from + bytes.IndexByte(c.source[from:], '"')
		c.texts, c.taken = append(c.texts, text{c.source[c.taken:start], pieces}), int(c.tokens.InputOffset())
	}
}

// key reads an object's key, and returns it escaped for use in a Problem's path.
func (c *compiler) key(at string) string {
	token, _ := c.tokens.Token()
	key, _ := token.(string)
	if strings.Contains(key, "{{") {
		c.problems = append(c.problems, Problem{at, fmt.Sprintf("has a placeholder in the key %.60q; only values may have one, so that mail cannot choose a key", key)})
	}
	quoted := strconv.Quote(key)
	return quoted[1 : len(quoted)-1]
}

// Fields returns the field of each placeholder, without positions in lists, such as
// "message.files.file_name".
func (t *Template[T]) Fields() (fields []string) {
	for _, text := range t.texts {
		for _, p := range text.pieces {
			if p.path != nil {
				fields = append(fields, p.path.String())
			}
		}
	}
	return fields
}

// Names reports whether a placeholder names a field, or something within it.
func (t *Template[T]) Names(field string) bool {
	return slices.ContainsFunc(t.Fields(), func(named string) bool { return within(named, field) })
}

// Repeats returns the largest number of times that one value can appear in the result.
func (t *Template[T]) Repeats() int {
	counts, most := map[string]int{}, 1
	for _, field := range t.Fields() {
		counts[field]++
	}
	for field := range counts {
		times := 0
		for outer, n := range counts {
			if within(field, outer) {
				times += n
			}
		}
		most = max(most, times)
	}
	return most
}

func within(field, outer string) bool { return strings.HasPrefix(field+".", outer+".") }

// Fill returns the document's JSON for some data, or ErrTooLarge.
func (t *Template[T]) Fill(data *T) ([]byte, error) {
	var out bytes.Buffer
	root := reflect.ValueOf(data)
	for _, text := range t.texts {
		value, err := text.fill(root)
		out.Write(text.before)
		if err == nil {
			err = encode(&out, value)
		}
		if err == nil && out.Len() > largestResult {
			err = ErrTooLarge
		}
		if err != nil {
			return nil, err
		}
	}
	out.Write(t.end)
	return out.Bytes(), nil
}

func (t *text) fill(root reflect.Value) (any, error) {
	if only := &t.pieces[0]; len(t.pieces) == 1 && only.path != nil && only.filters == nil {
		return only.path.get(root), nil
	}
	var joined strings.Builder
	for i := range t.pieces {
		joined.WriteString(t.pieces[i].fill(root))
		if joined.Len() > largestResult {
			return nil, ErrTooLarge
		}
	}
	return joined.String(), nil
}

// encode leaves HTML unescaped, as every callback does.
func encode(out *bytes.Buffer, value any) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	if err == nil {
		out.Truncate(out.Len() - len("\n"))
	}
	return err
}
