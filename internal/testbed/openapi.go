package testbed

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

// CheckCallback says how a callback in the format standard or contextio, or a failure notification,
// differs from docs/openapi.json. It returns nil for any other body.
func CheckCallback(body []byte) error {
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
	if err != nil {
		return nil
	}
	name := webhookName(value)
	if name == "" {
		return nil
	}
	document, err := loadOpenAPI()
	if err != nil {
		return err
	}
	return document.validate(value, "webhooks", name, "post", "requestBody", "content", "application/json", "schema")
}

// webhookName recognises a callback by a few of its keys, and returns its name in the document.
func webhookName(value any) string {
	if batch, ok := value.([]any); ok && len(batch) > 0 && webhookName(batch[0]) != "" {
		return "batch"
	}
	object, _ := value.(map[string]any)
	kind, _ := object["type"].(string)
	_, hasData := object["data"].(map[string]any)
	switch {
	case kind != "" && hasData:
		return kind
	case object["token"] == nil || object["webhook_id"] == nil:
		return ""
	case object["event"] == "webhook.failure":
		return "webhook.failure"
	}
	return "contextio"
}

// CheckAnswer says how a JSON answer of /api/v1 differs from docs/openapi.json. It returns nil for
// a request that the document has no operation for, and for an answer that is not JSON.
func CheckAnswer(request *http.Request, response *http.Response, body []byte) error {
	mediaType := response.Header.Get("Content-Type")
	if !strings.HasSuffix(mediaType, "json") || response.Header.Get("Content-Disposition") != "" {
		return nil
	}
	document, err := loadOpenAPI()
	if err != nil {
		return err
	}
	_, route := document.routes.Handler(request)
	method, path, found := strings.Cut(route, " ")
	if !found {
		return nil
	}
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
	if err != nil {
		return err
	}
	status := strconv.Itoa(response.StatusCode)
	if response.StatusCode >= http.StatusBadRequest {
		status = "default"
	}
	return document.validate(value, "paths", path, strings.ToLower(method), "responses", status, "content", mediaType, "schema")
}

// openAPI is the document, read by a validator that shares no code with the one that wrote it.
type openAPI struct {
	routes *http.ServeMux

	mu       sync.Mutex
	compiler *jsonschema.Compiler
}

const openAPIURL = "file:///openapi.json"

var loadOpenAPI = sync.OnceValues(func() (*openAPI, error) {
	_, thisFile, _, _ := runtime.Caller(0)
	file, err := os.Open(filepath.Join(filepath.Dir(thisFile), "..", "..", "docs", "openapi.json"))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := jsonschema.UnmarshalJSON(file)
	if err != nil {
		return nil, err
	}
	document := &openAPI{routes: http.NewServeMux(), compiler: jsonschema.NewCompiler()}
	for path, operations := range member(content, "paths") {
		for method := range member(operations) {
			document.routes.Handle(strings.ToUpper(method)+" "+path, http.NotFoundHandler())
		}
	}
	// The document leaves room for later fields. Today's must all be in it.
	for _, schema := range member(content, "components", "schemas") {
		if object := member(schema); object["properties"] != nil && object["additionalProperties"] == nil {
			object["additionalProperties"] = false
		}
	}
	document.compiler.AssertFormat()
	return document, document.compiler.AddResource(openAPIURL, content)
})

// member returns the object that some keys lead to, or nil.
func member(value any, keys ...string) map[string]any {
	object, _ := value.(map[string]any)
	for _, key := range keys {
		object, _ = object[key].(map[string]any)
	}
	return object
}

// validate checks a value against the schema that some keys lead to.
func (d *openAPI) validate(value any, keys ...string) error {
	pointer := []string{openAPIURL + "#"}
	for _, key := range keys {
		pointer = append(pointer, url.PathEscape(strings.ReplaceAll(key, "/", "~1")))
	}
	d.mu.Lock()
	schema, err := d.compiler.Compile(strings.Join(pointer, "/"))
	d.mu.Unlock()
	if err == nil {
		err = schema.Validate(value)
	}
	if err != nil {
		return fmt.Errorf("the JSON does not fit docs/openapi.json at %s: %w", strings.Join(keys[:2], " "), err)
	}
	return nil
}
