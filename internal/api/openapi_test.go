package api

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

func printedDocument(t *testing.T) (text []byte, document node) {
	t.Helper()
	text, err := OpenAPI()
	if err != nil {
		t.Fatal(err)
	}
	document.t = t
	if err := json.Unmarshal(text, &document.value); err != nil {
		t.Fatal(err)
	}
	return text, document
}

func TestTheManualHasTheCurrentOpenAPIDocument(t *testing.T) {
	printed, _ := printedDocument(t)
	kept, err := os.ReadFile("../../docs/openapi.json")
	if err != nil || !bytes.Equal(kept, printed) {
		t.Fatalf("docs/openapi.json is out of date (%v); run: go run ./cmd/imaphook openapi > docs/openapi.json", err)
	}
}

func TestTheDaemonServesTheSameDocumentUnderItsOwnURL(t *testing.T) {
	r := newRig(t).start()
	_, printed := printedDocument(t)
	served := r.get("/api/v1/openapi.json")
	served.has("servers.0.url", r.base, "paths", printed.text("paths"), "components", printed.text("components"), "webhooks", printed.text("webhooks"))
}

func TestThePageOfMessagesKeepsItsReleasedName(t *testing.T) {
	_, document := printedDocument(t)
	document.has("components.schemas.PageRawMessage.properties.items.items.$ref", schemaPrefix+"Mail")
}

func TestEveryEventHasACallbackInTheDocument(t *testing.T) {
	_, document := printedDocument(t)
	want := []string{"batch", "contextio", string(event.WebhookFailure)}
	for _, kind := range event.Types() {
		want = append(want, string(kind))
	}
	described, _ := document.at("webhooks").value.(map[string]any)
	if got := slices.Sorted(maps.Keys(described)); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("the document describes %q, want %q; add a new event to payload.StandardShapes", got, want)
	}
}

// untyped returns the paths of the schemas below a value that allow anything.
func untyped(at string, value any) (found []string) {
	object, _ := value.(map[string]any)
	parent, name := path.Split(at)
	isSchema := strings.HasSuffix(parent, "/properties/") || name == "schema" || name == "items"
	hasType := slices.ContainsFunc([]string{"type", "$ref", "oneOf", "anyOf"}, func(key string) bool { return object[key] != nil })
	if object != nil && isSchema && !hasType {
		return []string{at}
	}
	for key, member := range object {
		found = append(found, untyped(at+"/"+key, member)...)
	}
	return found
}

func TestOnlyWhatMayBeAnyJSONHasNoType(t *testing.T) {
	_, document := printedDocument(t)
	for _, at := range untyped("", document.value) {
		// A template is the user's own JSON, and an error's value is never sent.
		if !strings.HasSuffix(at, "/properties/body") && !strings.HasSuffix(at, "/ErrorDetail/properties/value") {
			t.Errorf("%s has no type", at)
		}
	}
}

func TestTheValidatorNoticesACallbackThatHasDrifted(t *testing.T) {
	r := newRig(t).start()
	r.arrive(invoice().Bytes())
	callback := string(r.receiver.Accepted("filed")[0].Body)
	r.ok(testbed.CheckCallback([]byte(callback)))
	for old, changed := range map[string]string{
		`"subject":`:          `"title":"x","subject":`,
		`"file_name":`:        `"filename":`,
		`"references":[]`:     `"references":null`,
		`"kind":"normal"`:     `"kind":"odd"`,
		`"is_embedded":false`: `"is_embedded":0`,
	} {
		if testbed.CheckCallback([]byte(strings.Replace(callback, old, changed, 1))) == nil {
			t.Errorf("a callback with %s in place of %s passes", changed, old)
		}
	}
}
