package template

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// path leads from the data to a value.
type path []step

// step is a struct's field, a map's key or a position in a list.
type step struct {
	// name is empty for a step into a list. The position -1 selects every item.
	name     string
	position int
	field    *reflect.StructField
	// result is the type that the step leads to.
	result reflect.Type
}

// resolve returns the path of a field such as "message.files.0.file_name", or "message.files[0].file_name".
func resolve(field string, t reflect.Type) (p path, err error) {
	names := strings.Split(strings.NewReplacer("[", ".", "]", "").Replace(field), ".")
	for i := 0; i < len(names); t = p[len(p)-1].result {
		if t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		name, owner := names[i], cmp.Or(strings.Join(names[:i], "."), "the data")
		switch t.Kind() {
		case reflect.Struct:
			fields := fieldsOf(t)
			f, ok := fields[name]
			if !ok {
				return nil, fmt.Errorf("%s has no field %.60q; it has %s", owner, name, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
			}
			p, i = append(p, step{name: name, field: &f, result: f.Type}), i+1
		case reflect.Map:
			p, i = append(p, step{name: name, result: t.Elem()}), i+1
		case reflect.Slice, reflect.Array:
			if position, err := strconv.ParseUint(name, 10, 31); err == nil {
				p, i = append(p, step{position: int(position), result: t.Elem()}), i+1
			} else {
				p = append(p, step{position: -1, result: t.Elem()})
			}
		default:
			return nil, fmt.Errorf("%s has no fields; remove %.60q", owner, name)
		}
	}
	return p, nil
}

func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for _, f := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(cmp.Or(f.Tag.Get("template"), f.Tag.Get("json")), ","); name != "" && name != "-" {
			fields[name] = f
		}
	}
	return fields
}

func (p path) verbatim() bool {
	return slices.ContainsFunc(p, func(s step) bool { return s.field != nil && s.field.Tag.Get("template") != "" })
}

func (p path) String() string {
	var names []string
	for _, s := range p {
		if s.name != "" {
			names = append(names, s.name)
		}
	}
	return strings.Join(names, ".")
}

// get returns the value at the path, or nil if a step leads nowhere. A nil slice or map at
// the end of the path is returned as an empty one.
func (p path) get(v reflect.Value) any {
	for i, s := range p {
		if v = reflect.Indirect(v); !v.IsValid() {
			return nil
		}
		switch {
		case s.field != nil:
			v = v.FieldByIndex(s.field.Index)
		case v.Kind() == reflect.Map:
			v = entry(v, s.name)
		case s.position < 0:
			each := make([]any, v.Len())
			for n := range each {
				each[n] = p[i+1:].get(v.Index(n))
			}
			return each
		case s.position < v.Len():
			v = v.Index(s.position)
		default:
			return nil
		}
	}
	switch {
	case v.Kind() == reflect.Slice && v.IsNil():
		return []any{}
	case v.Kind() == reflect.Map && v.IsNil():
		return struct{}{}
	}
	return v.Interface()
}

// entry looks a key up without regard to case, because keys may be the names of header fields.
func entry(m reflect.Value, key string) reflect.Value {
	if exact := m.MapIndex(reflect.ValueOf(key)); exact.IsValid() {
		return exact
	}
	for entries := m.MapRange(); entries.Next(); {
		if strings.EqualFold(entries.Key().String(), key) {
			return entries.Value()
		}
	}
	return reflect.Zero(m.Type().Elem())
}

// textOf converts a value to text. Null becomes "", a list its items joined by commas, and an object its JSON.
func textOf(v reflect.Value) string {
	switch v.Kind() {
	case reflect.Invalid:
		return ""
	case reflect.Pointer, reflect.Interface:
		return textOf(v.Elem())
	case reflect.String:
		return v.String()
	case reflect.Slice, reflect.Array:
		var items []string
		for i := range v.Len() {
			if text := textOf(v.Index(i)); text != "" {
				items = append(items, text)
			}
		}
		return strings.Join(items, ", ")
	}
	var text bytes.Buffer
	_ = encode(&text, v.Interface()) // The data's types always encode.
	return text.String()
}
