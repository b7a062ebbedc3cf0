package oauth

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// This file makes the signed JWTs of RFC 7523. x/oauth2/jwt is not used: it makes only
// Google's kind, its request cannot be cancelled, and its errors lose their causes.

// jwtFields is the header or the claims of a JWT.
type jwtFields map[string]any

// assertion returns the JWT with which an application authenticates, as Microsoft
// describes under "certificate credentials".
func (c certificate) assertion(clientID, tokenURL string) (string, error) {
	now, thumbprint := time.Now(), sha256.Sum256(c.Raw)
	return sign(c.key, &rsa.PSSOptions{Hash: crypto.SHA256, SaltLength: rsa.PSSSaltLengthEqualsHash},
		jwtFields{"alg": "PS256", "typ": "JWT", "x5t#S256": base64.RawURLEncoding.EncodeToString(thumbprint[:])},
		jwtFields{
			"aud": tokenURL, "iss": clientID, "sub": clientID, "jti": rand.Text(),
			"iat": now.Unix(), "nbf": now.Unix(), "exp": now.Add(5 * time.Minute).Unix(),
		})
}

// assertion returns the JWT with which a service account asks to act as the owner of a mailbox.
func (a serviceAccount) assertion(mailbox string, scopes []string, tokenURL string) (string, error) {
	now := time.Now().Add(-10 * time.Second) // Google refuses a JWT whose time is ahead of its own clock.
	return sign(a.key, crypto.SHA256,
		jwtFields{"alg": "RS256", "typ": "JWT", "kid": a.KeyID},
		jwtFields{
			"aud": tokenURL, "iss": a.Email, "sub": mailbox, "scope": strings.Join(scopes, " "),
			"iat": now.Unix(), "exp": now.Add(time.Hour).Unix(),
		})
}

func sign(key *rsa.PrivateKey, scheme crypto.SignerOpts, header, claims jwtFields) (string, error) {
	text := header.encode() + "." + claims.encode()
	sum := sha256.Sum256([]byte(text))
	signature, err := key.Sign(rand.Reader, sum[:], scheme)
	if err != nil {
		return "", fmt.Errorf("sign the request for a token: %w", err)
	}
	return text + "." + base64.RawURLEncoding.EncodeToString(signature), nil
}

func (f jwtFields) encode() string {
	data, _ := json.Marshal(f) // Strings and numbers always marshal.
	return base64.RawURLEncoding.EncodeToString(data)
}

// readClaims decodes the claims of a JWT, and reports whether it could. It does not check the signature.
func readClaims(token string, claims any) bool {
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		return false
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	return err == nil && json.Unmarshal(payload, claims) == nil
}
