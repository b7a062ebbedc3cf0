package imapwatch

import (
	"cmp"
	"io"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/mailread/sender"
)

// classify tells a message's kind and sender from its description, or notes that they are open.
func (c *connection) classify(m *candidate, fetched *client.Message, needs *Needs) {
	var settled bool
	if m.kind, settled = mailread.KindOf(fetched.Header, fetched.Structure); !settled {
		m.open |= event.KindPart
	}
	if !needs.Authentication {
		return
	}
	// The header of an attached message is its sender's to write.
	if proof, ok := sender.Stamped(fetched.Header, c.account.authservID()); !m.innerHeader && (ok || !sender.IsSigned(fetched.Header)) {
		m.proof = &proof
	} else {
		m.open |= event.SenderPart
	}
}

func (a Account) authservID() string { return cmp.Or(a.AuthservID, sender.ServerID(a.IMAP.Host)) }

// adoptClues gives a message what classify found, unless the index has it from before.
func (m *candidate) adoptClues(needs *Needs) {
	if m.Kind != "" && !m.created {
		m.open &^= event.KindPart
	}
	if m.Authentication != nil && !isUndecided(m.Authentication) {
		m.open &^= event.SenderPart
	}
	m.Kind, m.Authentication = cmp.Or(m.Kind, m.kind), cmp.Or(m.Authentication, m.proof)
	if needs.text() {
		m.open |= event.TextPart
	}
}

// isUndecided reports whether a sender may be proved yet, since DNS did not answer.
func isUndecided(a *event.Authentication) bool {
	return a != nil && !a.Authenticated && (a.DKIM == "temperror" || a.DMARC == "temperror")
}

// readSource reads a message and, if asked to, says in the same pass whether its
// sender is proved.
func readSource(source io.Reader, prove bool, account Account, pool *Pool) (mailread.Whole, *event.Authentication, error) {
	if !prove {
		read, err := mailread.Read(source)
		return read, nil, err
	}
	signed, toVerifier := io.Pipe()
	verified := make(chan event.Authentication)
	go func() {
		proof, _ := sender.Verify(signed, pool.keys.LookupTXT) // Read meets the same error.
		_, _ = io.Copy(io.Discard, signed)
		verified <- proof
	}()
	read, err := mailread.Read(io.TeeReader(source, toVerifier))
	_ = toVerifier.CloseWithError(err) // It never fails.
	own := <-verified
	proof, ok := sender.Stamped(read.Header, account.authservID())
	if !ok {
		proof.Authenticated, proof.DKIM = own.Authenticated, own.DKIM
	}
	return read, &proof, err
}

// Authenticate says whether the sender of a message in a file would count as proved in an
// account. It looks up DKIM keys in DNS, as a watcher does.
func Authenticate(account Account, message io.Reader) (*event.Authentication, error) {
	_, proof, err := readSource(message, true, account, NewPool())
	return proof, err
}
