package post

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// newTLSConfig trusts roots or, if that is nil, the system's authorities. It gives own, which may be
// empty, to a receiver that asks for a client certificate, and notes that in the request's certificateRequest.
func newTLSConfig(roots *x509.CertPool, own *tls.Certificate) *tls.Config {
	return &tls.Config{
		RootCAs: roots,
		GetClientCertificate: func(info *tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if asked, ok := info.Context().Value(certificateRequestKey{}).(*certificateRequest); ok {
				asked.answer.Store(own)
			}
			return own, nil
		},
	}
}

// certificateRequest records whether the receiver asked for a client certificate during an attempt.
//
// In TLS 1.3 the client's handshake ends before the server has judged that certificate. A refusal
// then arrives in place of the response, and is lost if the server resets the connection because
// of the request that it has not read. This record is then the only sign of the cause.
type certificateRequest struct {
	// answer is the certificate that was sent, which is empty if there was none to send.
	// It is nil unless the receiver asked.
	answer atomic.Pointer[tls.Certificate]
}

type certificateRequestKey struct{}

func withCertificateRequest(ctx context.Context) (context.Context, *certificateRequest) {
	asked := new(certificateRequest)
	return context.WithValue(ctx, certificateRequestKey{}, asked), asked
}

const giveCertificate = "set the webhook's cert_file and key_file in the configuration file"

// explain returns the cause and the cure of an error that is about the client certificate, and otherwise "".
func (c *certificateRequest) explain(err error) string {
	sent, alert := c.answer.Load(), alertOf(err)
	switch {
	case sent == nil && strings.Contains(alert, "certificate"):
		// The connection was opened for another request, so the record is in that one.
		return fmt.Sprintf("the receiver did not accept the client certificate, or got none (%s); check the webhook's cert_file and key_file", alert)
	case sent == nil:
		return ""
	case alert != "" && sent.Leaf == nil:
		return fmt.Sprintf("the receiver wants a client certificate (%s); %s", alert, giveCertificate)
	case alert != "":
		return fmt.Sprintf("the receiver refused the client certificate (%s); %s", alert, cureOf(sent.Leaf))
	case !isBrokenConnection(err) && !errors.Is(err, net.ErrClosed):
		return ""
	case sent.Leaf == nil:
		return "the receiver asked for a client certificate, got none, and closed the connection without answering; " + giveCertificate
	}
	return "the receiver got the client certificate, and closed the connection without answering; if it refused that, " + cureOf(sent.Leaf)
}

// remark is explain for a server that completes the handshake and refuses the request instead, as nginx does.
func (c *certificateRequest) remark(status int) string {
	const nginxBadCertificate, nginxNoCertificate = 495, 496
	refusals := []int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, nginxBadCertificate, nginxNoCertificate}
	if sent := c.answer.Load(); sent != nil && sent.Leaf == nil && slices.Contains(refusals, status) {
		return "it asked for a client certificate and got none; if it needs one, " + giveCertificate
	}
	return ""
}

// alertOf returns the text of the TLS alert that the receiver has sent, or "". crypto/tls exports no type for those.
func alertOf(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return op.Err.Error()
	}
	return ""
}

// cureOf says what to do about a client certificate that has been refused.
func cureOf(own *x509.Certificate) string {
	if time.Now().After(own.NotAfter) {
		return "renew the certificate in cert_file, which expired on " + own.NotAfter.UTC().Format(time.DateOnly)
	}
	return "put in cert_file a client certificate from a CA that the receiver trusts, followed by any intermediate certificates"
}

// explainReceiverCertificate says why the receiver's own certificate was refused, and the cure.
func explainReceiverCertificate(refusal *tls.CertificateVerificationError) string {
	if wrong, ok := errors.AsType[x509.HostnameError](refusal); ok {
		names := slices.Clone(wrong.Certificate.DNSNames)
		for _, ip := range wrong.Certificate.IPAddresses {
			names = append(names, ip.String())
		}
		if len(names) == 0 {
			return "the receiver's certificate lists no host name; give the receiver one that has its name as a subject alternative name"
		}
		return fmt.Sprintf("the receiver's certificate is for another host name (%.100q); put a name that it lists in the URL, "+
			"or give the receiver a certificate for the URL's host", strings.Join(names, ", "))
	}
	cure := "if a private CA signed it, name that CA in the webhook's ca_file in the configuration file"
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](refusal); ok && invalid.Reason == x509.Expired {
		cure = "renew it, or correct this machine's clock"
	}
	return fmt.Sprintf("the receiver's certificate is not trusted (%.200s); %s", refusal.Err, cure)
}
