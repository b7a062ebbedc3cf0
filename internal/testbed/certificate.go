package testbed

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Cert is a certificate and the private authority that signed it.
type Cert struct {
	CAFile, CertFile, KeyFile string // PEM
	Pair                      tls.Certificate
	Pool                      *x509.CertPool // trusts the authority
}

// Certificate makes a certificate for hosts, by default localhost and 127.0.0.1.
func Certificate(t TB, hosts ...string) Cert {
	t.Helper()
	return certificate(t, ecdsaKey(t), x509.ExtKeyUsageServerAuth, hosts)
}

// ClientCertificate makes a certificate with which a client proves that it is name.
func ClientCertificate(t TB, name string) Cert {
	t.Helper()
	return certificate(t, ecdsaKey(t), x509.ExtKeyUsageClientAuth, []string{name})
}

// RSACertificate is Certificate with an RSA key, which outdated cipher suites need.
func RSACertificate(t TB) Cert {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, "make a key", err)
	return certificate(t, key, x509.ExtKeyUsageServerAuth, nil)
}

func certificate(t TB, key crypto.Signer, usage x509.ExtKeyUsage, hosts []string) Cert {
	t.Helper()
	if len(hosts) == 0 {
		hosts = []string{"localhost", loopback}
	}
	caKey := ecdsaKey(t)
	ca := sign(t, &x509.Certificate{
		Subject: pkix.Name{CommonName: "Test authority"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, caKey, nil, caKey)
	request := &x509.Certificate{Subject: pkix.Name{CommonName: hosts[0]}, ExtKeyUsage: []x509.ExtKeyUsage{usage}}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			request.IPAddresses = append(request.IPAddresses, ip)
		} else {
			request.DNSNames = append(request.DNSNames, host)
		}
	}
	leaf := sign(t, request, key, ca, caKey)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, "encode a key", err)

	dir := tempDir(t)
	save := func(name, kind string, der []byte) string {
		path := filepath.Join(dir, name)
		writeFile(t, path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
		return path
	}
	pool := x509.NewCertPool()
	pool.AddCert(ca)
	return Cert{
		CAFile:   save("ca.pem", "CERTIFICATE", ca.Raw),
		CertFile: save("cert.pem", "CERTIFICATE", leaf.Raw),
		KeyFile:  save("key.pem", "PRIVATE KEY", keyDER),
		Pair:     tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf},
		Pool:     pool,
	}
}

func ecdsaKey(t TB) crypto.Signer {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, "make a key", err)
	return key
}

// sign issues request for key. Without an issuer it signs itself.
func sign(t TB, request *x509.Certificate, key crypto.Signer, issuer *x509.Certificate, issuerKey crypto.Signer) *x509.Certificate {
	t.Helper()
	if issuer == nil {
		issuer = request
	}
	request.NotBefore, request.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(0, 1, 0)
	der, err := x509.CreateCertificate(rand.Reader, request, issuer, key.Public(), issuerKey)
	must(t, "sign a certificate", err)
	certificate, err := x509.ParseCertificate(der)
	must(t, "read a certificate", err)
	return certificate
}

func appendLine(t TB, path, line string) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, "open a file", err)
	_, err = file.WriteString(line + "\n")
	must(t, "add to a file", errors.Join(err, file.Close()))
}

func writeFile(t TB, path string, content []byte) {
	t.Helper()
	must(t, "write a file", os.WriteFile(path, content, 0o644))
}
