package config

import (
	"reflect"
	"strings"

	"github.com/imaphook/imaphook/filters"
)

// Form gives the values of a submitted form by their configuration keys. Each kind
// of form has its own way to write a flag and a map.
type Form interface {
	// Text returns "" for a key that is missing.
	Text(key string) string
	// Flag returns nil for a key that is missing.
	Flag(key string) *bool
	// Map returns nil for a key that is missing.
	Map(key string) map[string]string
}

// FilterKeys returns the key of every filter, without exclude, which holds more filters.
func FilterKeys() (keys []string) {
	for _, f := range reflect.VisibleFields(reflect.TypeFor[filters.Spec]()) {
		if key := keyOf(f); key != "exclude" {
			keys = append(keys, key)
		}
	}
	return keys
}

// ReadForm returns a spec with the form's values for the given keys, which it reads in
// that order. It reads no others, so a form can set only what its caller offers. A list
// is written with commas or spaces. Values are not checked: Config.Webhook does that.
//
// The keys must come from the program. One that the spec lacks, or whose value is
// not text, a flag, a list or a map, causes a panic.
func ReadForm[S WebhookSpec | filters.Spec](form Form, keys []string) S {
	var spec S
	fields := fieldsOf(reflect.TypeFor[S]())
	for _, key := range keys {
		f, known := fields[key]
		if !known || f.fromFile {
			panic("config: the spec has no key " + key)
		}
		switch target := reflect.ValueOf(&spec).Elem().FieldByIndex(f.index).Addr().Interface().(type) {
		case *string:
			*target = form.Text(key)
		case *bool:
			if on := form.Flag(key); on != nil {
				*target = *on
			}
		case **bool:
			*target = form.Flag(key)
		case *[]string:
			if items := ListItems(form.Text(key)); len(items) > 0 {
				*target = items
			}
		case *map[string]string:
			*target = form.Map(key)
		default:
			panic("config: a form cannot hold the value of " + key)
		}
	}
	return spec
}

// ListItems splits a list that is written with commas or spaces.
func ListItems(text string) []string { return strings.Fields(strings.ReplaceAll(text, ",", " ")) }
