package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/imaphook/imaphook/internal/config"
)

// setting is a configuration key, such as imap.host, and its value or values.
type setting struct {
	Key    string
	Values []string
	// JSON is the value, indented, of a key that takes any.
	JSON string
}

// settingsOf lists what a spec sets, in its own order. A view's spec has its
// secrets masked already.
func settingsOf[Spec config.AccountSpec | config.WebhookSpec](spec Spec) ([]setting, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // The page escapes it.
	if err := encoder.Encode(spec); err != nil {
		return nil, err
	}
	return flatten("", text.Bytes())
}

func flatten(key string, value json.RawMessage) (settings []setting, err error) {
	decoder := json.NewDecoder(bytes.NewReader(value))
	first, err := decoder.Token()
	switch {
	case err != nil:
		return nil, err
	case key == "body":
		var indented bytes.Buffer
		err := json.Indent(&indented, value, "", "  ")
		return []setting{{Key: key, JSON: indented.String()}}, err
	case first == json.Delim('['):
		var items []any
		err := json.Unmarshal(value, &items)
		list := setting{Key: key}
		for _, item := range items {
			list.Values = append(list.Values, fmt.Sprint(item))
		}
		return []setting{list}, err
	case first != json.Delim('{'):
		return []setting{{Key: key, Values: []string{fmt.Sprint(first)}}}, nil
	}
	for decoder.More() {
		name, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		var member json.RawMessage
		if err := decoder.Decode(&member); err != nil {
			return nil, err
		}
		inner, err := flatten(strings.TrimPrefix(fmt.Sprintf("%s.%s", key, name), "."), member)
		if err != nil {
			return nil, err
		}
		settings = append(settings, inner...)
	}
	return settings, nil
}
