package provider

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

// Server is a running server with one account. Its methods are safe for concurrent use.
type Server struct {
	Host           string
	Port           int
	User, Password string

	t       testbed.TB
	serving sync.WaitGroup

	mu          sync.Mutex
	personality Personality
	folders     []*folder
	counter     uint64 // the source of message ids, mod-sequences and UIDVALIDITY
	sessions    map[*session]bool
	commands    []string
	validToken  func(user, token string) bool
	refusals    []refusal
	// refusedCommands has the answers to the commands that are refused, by name.
	refusedCommands map[string]string
	// ids are all that messages have been given, and the first idsInUse are taken.
	ids      []uint64
	idsInUse int
}

// refusal is the answer to one command in place of its own.
type refusal string

// New returns a server that listens nowhere. Give it connections with Serve.
func New(t testbed.TB, p Personality) *Server {
	s := &Server{User: "desk@example.com", Password: testbed.Password, t: t, personality: p, sessions: map[*session]bool{}, refusedCommands: map[string]string{}}
	s.validToken = func(user, token string) bool { return user == s.User && token == s.Password }
	for _, f := range p.Folders {
		s.Create(f.Name, f.Attributes)
	}
	return s
}

// Serve starts a session on conn.
func (s *Server) Serve(conn net.Conn) {
	c := &session{server: s, conn: conn, wake: make(chan struct{}, 1)}
	s.change(func() { s.sessions[c] = true })
	s.serving.Go(c.serve)
}

// Close ends every session, and waits for that.
func (s *Server) Close() {
	s.eachSession(func(c *session) { c.conn.Close() })
	s.serving.Wait()
}

// Start runs a server on loopback until the test ends.
func Start(t testbed.TB, p Personality) *Server {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatalf("listen: %v", err)
	}
	s := New(t, p)
	s.Host, s.Port = "127.0.0.1", listener.Addr().(*net.TCPAddr).Port
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			s.Serve(conn)
		}
	})
	t.Cleanup(func() {
		listener.Close()
		accepting.Wait()
		s.Close()
	})
	return s
}

// Addr returns the host and port.
func (s *Server) Addr() string { return net.JoinHostPort(s.Host, strconv.Itoa(s.Port)) }

// Commands returns the commands received, without tags or credentials.
func (s *Server) Commands() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.commands)
}

// Idlers returns how many sessions are in IDLE.
func (s *Server) Idlers() (n int) {
	s.eachSession(func(c *session) {
		if c.idling {
			n++
		}
	})
	return n
}

// CheckTokens sets which XOAUTH2 logins succeed, such as by TokenServer.Valid. By default the token is Password.
func (s *Server) CheckTokens(valid func(user, token string) bool) {
	s.change(func() { s.validToken = valid })
}

// DropIdlers hangs up on the sessions in IDLE without a word, as Yahoo does.
func (s *Server) DropIdlers() {
	s.eachSession(func(c *session) {
		if c.idling {
			c.idling = false
			c.conn.Close()
		}
	})
}

// EndSessions says BYE to every session, as Microsoft does when a token expires.
func (s *Server) EndSessions() {
	s.change(func() {
		for c := range s.sessions {
			c.hangUp("Session invalidated - AccessTokenExpired")
		}
	})
}

// Throttle refuses the next n commands of logged-in sessions and names a wait, as Microsoft does.
func (s *Server) Throttle(n int, wait time.Duration) {
	s.Refuse(n, fmt.Sprintf("BAD Request is throttled. Suggested Backoff Time: %d milliseconds", wait.Milliseconds()))
}

// NotConnected refuses the next n commands of logged-in sessions, as Microsoft does when it cannot reach the mailbox.
func (s *Server) NotConnected(n int) { s.Refuse(n, "BAD User is authenticated but not connected.") }

// Refuse gives answer, such as "NO [UNAVAILABLE] Later", to the next n
// commands of logged-in sessions, other than CAPABILITY, ID and LOGOUT.
func (s *Server) Refuse(n int, answer string) {
	s.change(func() { s.refusals = append(s.refusals, slices.Repeat([]refusal{refusal(answer)}, n)...) })
}

// Hangup is the answer that ends the connection, for RefuseCommand.
const Hangup = "BYE"

// RefuseCommand gives answer to every command of a name, such as "LIST" or "UID STORE".
// An empty answer ends that.
func (s *Server) RefuseCommand(name, answer string) {
	s.change(func() { s.refusedCommands[name] = answer })
}

// Refusing reports whether any of the answers that Refuse has set is still to be given.
func (s *Server) Refusing() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.refusals) > 0
}

// change runs f under the lock and lets the sessions see what it did.
func (s *Server) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	s.publish()
}

func (s *Server) publish() {
	s.fillView()
	for c := range s.sessions {
		select {
		case c.wake <- struct{}{}:
		default:
		}
	}
}

func (s *Server) eachSession(f func(*session)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.sessions {
		f(c)
	}
}
