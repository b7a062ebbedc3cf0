package e2e

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

const withAPI = "api: {key: admin, secret: " + nodesAPISecret + "}"

// operator uses a daemon's API and, logged in, its console. It follows no redirect.
type operator struct {
	t      *testing.T
	daemon *testbed.Daemon
	client *http.Client
	token  string
}

func newOperator(t *testing.T, daemon *testbed.Daemon) *operator {
	t.Helper()
	jar, err := cookiejar.New(nil)
	succeed(t, err)
	o := &operator{t: t, daemon: daemon, client: &http.Client{Jar: jar, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}}
	token := func(path string) string {
		return regexp.MustCompile(`name="token" value="(\w+)"`).FindStringSubmatch(o.get(path))[1]
	}
	o.token = token("/login")
	o.submit("/login", "key=admin&secret="+url.QueryEscape(nodesAPISecret))
	o.token = token("/webhooks")
	return o
}

// open makes a request from a route such as "GET /v1/subscriptions".
func (o *operator) open(route, body string) (*http.Response, error) {
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(o.t.Context(), method, o.daemon.URL(path), strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+nodesAPISecret)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if strings.HasPrefix(body, "{") {
		request.Header.Set("Content-Type", "application/json")
	}
	return o.client.Do(request)
}

func (o *operator) do(route, body string) (status int, answer string) {
	o.t.Helper()
	response, err := o.open(route, body)
	succeed(o.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	succeed(o.t, err)
	return response.StatusCode, string(text)
}

// must is do for a request that has to succeed.
func (o *operator) must(route, body string) string {
	o.t.Helper()
	status, answer := o.do(route, body)
	if status >= http.StatusMultipleChoices {
		o.t.Fatalf("%s: %d %s", route, status, answer)
	}
	return answer
}

func (o *operator) get(path string) string {
	o.t.Helper()
	return o.must("GET "+path, "")
}

func (o *operator) submit(path, form string) (status int, page string) {
	o.t.Helper()
	return o.do("POST "+path, "token="+o.token+"&"+form)
}
