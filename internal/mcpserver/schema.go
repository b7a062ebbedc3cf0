package mcpserver

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/imaphook/imaphook/internal/apierr"
)

// inlineSchemas makes schemas from the same tags as the API does, but without references, which
// many agents cannot follow. It is not for recursive types.
type inlineSchemas struct{ huma.Registry }

func newInlineSchemas() inlineSchemas {
	return inlineSchemas{huma.NewMapRegistry("#/", huma.DefaultSchemaNamer)}
}

func (r inlineSchemas) Schema(t reflect.Type, _ bool, _ string) *huma.Schema {
	schema := huma.SchemaFromType(r, t)
	schema.Nullable = false
	if schema.Type == huma.TypeInteger {
		schema.Format = "" // JSON Schema has no format int64, and some clients warn of it.
	}
	schema.PrecomputeMessages()
	return schema
}

func schemaOf[T any]() *huma.Schema {
	return newInlineSchemas().Schema(reflect.TypeFor[T](), false, "")
}

// answerSchemaOf allows further fields, so that a client which has kept the schema accepts the answers of a later release.
func answerSchemaOf[T any]() *huma.Schema {
	schema := schemaOf[T]()
	allowMoreFields(schema)
	return schema
}

func allowMoreFields(schema *huma.Schema) {
	schema.AdditionalProperties = nil
	for _, field := range schema.Properties {
		allowMoreFields(field)
	}
	if schema.Items != nil {
		allowMoreFields(schema.Items)
	}
}

// readArguments checks a call's arguments against their schema, and decodes them.
func readArguments[In any](schema *huma.Schema, encoded json.RawMessage) (in In, err error) {
	var arguments map[string]any
	if len(bytes.TrimSpace(encoded)) > 0 && json.Unmarshal(encoded, &arguments) != nil {
		return in, errors.New("the arguments are not a JSON object; give each under its name")
	}
	if err := checkNames(schema, arguments, ""); err != nil {
		return in, err
	}
	var result huma.ValidateResult
	huma.Validate(newInlineSchemas(), schema, huma.NewPathBuffer(nil, 0), huma.ModeWriteToServer, arguments, &result)
	if detail, ok := errors.AsType[*huma.ErrorDetail](errors.Join(result.Errors...)); ok {
		return in, apierr.Invalid(detail.Location, "%s", detail.Message)
	}
	// What was checked is encoded again, which also turns a number such as 5.0 into 5.
	return in, json.Unmarshal(encode(arguments), &in)
}

// checkNames refuses an argument that is unknown, missing or empty, and removes those that are null. An
// empty one is refused so that a mistake never widens a search.
func checkNames(schema *huma.Schema, arguments map[string]any, prefix string) error {
	for _, name := range slices.Sorted(maps.Keys(arguments)) {
		field, value := schema.Properties[name], arguments[name]
		text, isText := value.(string)
		nested, isObject := value.(map[string]any)
		switch {
		case field == nil:
			known := strings.Join(slices.Sorted(maps.Keys(schema.Properties)), ", ")
			return apierr.Invalid(prefix+shorten(name, longestName), "is not an argument here; use only %s", known)
		case value == nil:
			delete(arguments, name)
		case isText && strings.TrimSpace(text) == "" && name != "cursor":
			return apierr.Invalid(prefix+name, "is empty; give it a value, or leave it out")
		case isObject && len(field.Properties) > 0:
			if err := checkNames(field, nested, name+"."); err != nil {
				return err
			}
		}
	}
	for _, name := range schema.Required {
		if arguments[name] == nil {
			return apierr.Invalid(prefix+name, "is missing, and this tool needs it")
		}
	}
	return nil
}
