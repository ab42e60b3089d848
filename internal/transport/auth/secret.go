// Package auth owns a cluster's credentials: the secret that nodes prove to
// each other, the tokens that clients present, and the TLS certificates.
//
// It says who a caller is and what rights it has, and knows nothing of the
// operations that need them. Clients import it, so it uses only the standard
// library. No error or printed value of this package contains a credential.
package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
)

const (
	// minCredential is the least length of a secret or a token, in bytes.
	minCredential = 16
	redacted      = "[redacted]"
)

// Secret is the key that the nodes of a cluster share. It prints, logs and
// marshals as a placeholder.
type Secret []byte

// Format prints a placeholder for every verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText returns a placeholder.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// LoadSecret reads a secret of at least 16 bytes from a file, ignoring a
// byte-order mark and the white space around it. An empty path means no secret.
func LoadSecret(path string) (Secret, error) {
	if path == "" {
		return nil, nil
	}
	text, err := readText("secret", path)
	if err != nil {
		return nil, err
	}
	text = strings.TrimSpace(text)
	if len(text) < minCredential {
		return nil, fmt.Errorf("secret file %s holds fewer than %d bytes; put a long random string in it", path, minCredential)
	}
	return Secret(text), nil
}

// Sign returns a datagram that holds the payload and its signature. It does
// not hide the payload, nor stop the datagram from being replayed.
func Sign(secret, payload []byte) []byte {
	datagram := make([]byte, 0, len(payload)+sha256.Size)
	return append(append(datagram, payload...), mac(secret, "datagram", payload)...)
}

// Verify returns the payload of a datagram, if it was signed with the secret.
func Verify(secret, datagram []byte) (payload []byte, ok bool) {
	n := len(datagram) - sha256.Size
	if n < 0 || !hmac.Equal(datagram[n:], mac(secret, "datagram", datagram[:n])) {
		return nil, false
	}
	return datagram[:n:n], true
}

// mac authenticates parts for one purpose. Everything is preceded by its
// length, so a code made for one use never passes for another.
func mac(key []byte, purpose string, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	for _, part := range append([][]byte{[]byte("tsd 1 " + purpose)}, parts...) {
		h.Write(binary.BigEndian.AppendUint64(nil, uint64(len(part))))
		h.Write(part)
	}
	return h.Sum(nil)
}
