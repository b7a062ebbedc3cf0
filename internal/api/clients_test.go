package api

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

// run returns the JSON that a client's script prints.
func (r *rig) run(script *exec.Cmd) node {
	script.Env, script.Stderr = append(script.Environ(), "no_proxy=127.0.0.1"), r.Output()
	output, err := script.Output()
	r.ok(err)
	seen := node{t: r.T}
	r.ok(json.Unmarshal(output, &seen.value))
	return seen
}

func TestContextIOPythonClient(t *testing.T) {
	python, r := testbed.Python(t), newRig(t).start(private)
	r.arrive(invoice().Bytes())
	r.do("POST /2.0/accounts", r.accountForm(r.server.NewMailbox(t))).is(http.StatusCreated)
	r.run(exec.Command(python, "-B", "testdata/contextio_client.py", r.base, apiKey, apiSecret, r.receiver.URL("made"))).has(
		"account", "desk", "listed", `[null,"/für März/i"]`, "paused", "false", "resumed", "true", "deleted", "true", "afterwards", "404",
		"subject", invoice().Subject, "body", "Please pay.", "ids.0", invoice().MessageID, "file", "%PDF",
		"contact", `["billing@example.org","Billing",1,null]`, "exchanged", `["`+invoice().Subject+`","invoice v1.pdf",1]`,
		"discovery", `[true,"gmail","imap.gmail.com",false]`, "token", `[true,"Zoë",0,null,"desk"]`, "withdrawn", "[true,true,0]",
		"renewal", `[1,"sales@example.com",true]`)
}

func TestNylasNodeClient(t *testing.T) {
	r := newRig(t).start(private)
	id := r.arrive(invoice().Bytes()).text("message_id")
	r.run(testbed.Node(t, "testdata/nylas_client.js", r.base, apiKey, apiSecret, r.receiver.URL("made"), id)).has(
		"listed", `["`+r.receiver.URL("made")+`"]`, "paused", "inactive", "resumed", "active", "left", "[]", "afterwards", "404",
		"subject", invoice().Subject, "file", "%PDF", "contact", `["Billing","billing@example.org","inbox",1]`)
}
