package mcpevents

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestTheRoutingHeaderMustNotNameAnotherEvent(t *testing.T) {
	passed := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })
	for header, want := range map[string]int{"message.created": http.StatusTeapot, "": http.StatusTeapot, "folder.reset": http.StatusBadRequest} {
		for _, method := range []string{methodPoll, methodStream, methodSubscribe, methodUnsubscribe} {
			body := `{"jsonrpc": "2.0", "id": 1, "method": "` + method + `", "params": {"name": "message.created"}}`
			request := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/mcp", strings.NewReader(body))
			request.Header = http.Header{"Mcp-Method": {method}, "Mcp-Name": {header}}
			answer := httptest.NewRecorder()
			Handler(passed).ServeHTTP(answer, request)
			if answer.Code != want || strings.Contains(answer.Body.String(), "-32020") != (want == http.StatusBadRequest) {
				t.Errorf("%s with %q: got %d %s", method, header, answer.Code, answer.Body)
			}
		}
	}
}
