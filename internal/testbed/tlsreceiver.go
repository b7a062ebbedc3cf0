package testbed

import (
	_ "embed"
	"os/exec"
	"strconv"
)

//go:embed tlsreceiver.py
var tlsReceiverScript string

// OpenSSLReceiver starts an HTTPS server on Python's ssl module, and returns its URL. It demands a client
// certificate from the authority in clientCA, and answers every POST with 200. version is "TLSv1_2" or "TLSv1_3".
func OpenSSLReceiver(t TB, own Cert, clientCA, version string) string {
	t.Helper()
	port := serve(t, func(port int) *exec.Cmd {
		return exec.Command(Tool(t, "python3"), "-c", tlsReceiverScript, strconv.Itoa(port), own.CertFile, own.KeyFile, clientCA, version)
	})
	return "https://" + address(port)
}
