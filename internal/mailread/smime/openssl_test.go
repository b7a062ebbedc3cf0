package smime

import (
	"errors"
	"os/exec"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func TestPartsMadeByOpenSSL(t *testing.T) {
	const (
		sign = " -sign -signer cert.pem -inkey key.pem -binary"
		key  = " -secretkey 000102030405060708090a0b0c0d0e0f"
	)
	message := "Content-Type: text/plain\r\n\r\n" + strings.Repeat("The order is signed. \x00\xff\r\n", 5000)
	tool := testbed.Tool(t, "openssl")
	folder := t.TempDir()
	openssl := func(arguments string) string {
		var complaints strings.Builder
		cmd := exec.Command(tool, strings.Fields(arguments)...)
		cmd.Dir = folder
		cmd.Stdin = strings.NewReader(message)
		cmd.Stderr = &complaints
		output, err := cmd.Output()
		if err != nil {
			t.Fatalf("openssl %s: %v\n%s", arguments, err, &complaints)
		}
		return string(output)
	}
	openssl("req -x509 -newkey rsa:2048 -nodes -subj /CN=Ada -keyout key.pem -out cert.pem")
	for arguments, want := range map[string]error{
		"cms -outform DER -nodetach" + sign:                      nil,
		"cms -outform DER -nodetach -stream" + sign:              nil,
		"cms -outform DER -nodetach -nocerts -keyid" + sign:      nil,
		"smime -outform DER -nodetach" + sign:                    nil,
		"smime -outform DER -nodetach -stream" + sign:            nil,
		"cms -outform DER" + sign:                                ErrNoContent,
		"smime -outform DER" + sign:                              ErrNoContent,
		"crl2pkcs7 -outform DER -nocrl -certfile cert.pem":       ErrNoContent,
		"smime -outform DER -encrypt -aes128 cert.pem":           ErrEncrypted,
		"cms -outform DER -encrypt -aes128 -stream cert.pem":     ErrEncrypted,
		"cms -outform DER -encrypt -aes-128-gcm cert.pem":        ErrEncrypted,
		"cms -outform DER -EncryptedData_encrypt -aes128 " + key: ErrEncrypted,
	} {
		text, err := unwrap(openssl(arguments))
		if !errors.Is(err, want) || err == nil && text != message {
			t.Errorf("openssl %s: got %d bytes and %v, want %v", arguments, len(text), err, want)
		}
	}
}
