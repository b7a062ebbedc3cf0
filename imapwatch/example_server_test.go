package imapwatch_test

import (
	"bytes"
	"io"
	"log"
	"net"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapserver"
	"github.com/emersion/go-imap/v2/imapserver/imapmemserver"

	"github.com/imaphook/imaphook/imapwatch"
)

// serverWithOneMessage starts an IMAP server for the example, which has no testing.T to give the test bed.
func serverWithOneMessage(subject string) (login imapwatch.Server, stop func()) {
	user := imapmemserver.NewUser("billing", "secret")
	if err := user.Create("INBOX", nil); err != nil {
		log.Panic(err)
	}
	if _, err := user.Append("INBOX", bytes.NewReader(mail(subject)), &imap.AppendOptions{}); err != nil {
		log.Panic(err)
	}
	users := imapmemserver.New()
	users.AddUser(user)
	server := imapserver.New(&imapserver.Options{
		NewSession: func(*imapserver.Conn) (imapserver.Session, *imapserver.GreetingData, error) {
			return users.NewSession(), nil, nil
		},
		InsecureAuth: true,
		Logger:       log.New(io.Discard, "", 0),
	})
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		log.Panic(err)
	}
	go func() { _ = server.Serve(listener) }() // It ends when the server is closed.
	port := listener.Addr().(*net.TCPAddr).Port
	login = imapwatch.Server{Host: "127.0.0.1", Port: port, TLS: imapwatch.NoTLS, Username: "billing", Password: "secret"}
	return login, func() { server.Close() }
}
