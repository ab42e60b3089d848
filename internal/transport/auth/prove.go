package auth

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
)

// ErrSecretMismatch is wrapped by Prove's error when the two ends do not share
// a secret.
var ErrSecretMismatch = errors.New("the cluster secrets do not match")

const (
	proveVersion = 1
	// A greeting is the version, 1 if the sender has a secret, and a nonce.
	greetingSize = 2 + 32
)

// Prove shows the other end of conn that this node has the secret, and checks
// that it has too. Exactly one end is the dialer. The caller sets a deadline on
// conn, and closes it after an error. Prove reads nothing past its own messages.
//
//	dialer → listener   greeting
//	dialer ← listener   greeting
//	dialer → listener   proof
//	dialer ← listener   proof, or zeros if the dialer's was wrong
//
// A proof is an HMAC of the sender's role, so it cannot be reflected; of both
// greetings, so it cannot be replayed; and of binding, so it cannot be relayed
// into another TLS session. The dialer goes first, so a stranger who connects
// gets nothing to test guesses against. Two ends without a secret pass.
func Prove(conn io.ReadWriter, secret []byte, dialer bool, binding []byte) error {
	mine, theirs := make([]byte, greetingSize), make([]byte, greetingSize)
	mine[0] = proveVersion
	if len(secret) > 0 {
		mine[1] = 1
	}
	rand.Read(mine[2:])
	if err := exchange(conn, dialer, theirs, func() []byte { return mine }); err != nil {
		return err
	}
	switch {
	case theirs[0] != proveVersion || theirs[1] > 1:
		return fmt.Errorf("the peer does not speak version %d of the node handshake; check its address and its version of tsd", proveVersion)
	case mine[1] > theirs[1]:
		return fmt.Errorf("%w: the peer has none; give every node the same --secret-file", ErrSecretMismatch)
	case mine[1] < theirs[1]:
		return fmt.Errorf("%w: this node has none; give every node the same --secret-file", ErrSecretMismatch)
	case len(secret) == 0:
		return nil
	}

	myRole, theirRole := "listener", "dialer"
	if dialer {
		myRole, theirRole = theirRole, myRole
	}
	got, want := make([]byte, sha256.Size), mac(secret, theirRole, theirs, mine, binding)
	if err := exchange(conn, dialer, got, func() []byte {
		if !dialer && !hmac.Equal(got, want) {
			return make([]byte, sha256.Size)
		}
		return mac(secret, myRole, mine, theirs, binding)
	}); err != nil {
		return err
	}
	if !hmac.Equal(got, want) {
		return fmt.Errorf("%w; give every node the same --secret-file, and let no proxy end TLS between nodes", ErrSecretMismatch)
	}
	return nil
}

// exchange fills in and sends what out returns. The dialer sends first, and
// the listener calls out only once it has read.
func exchange(conn io.ReadWriter, dialer bool, in []byte, out func() []byte) (err error) {
	if dialer {
		_, err = conn.Write(out())
	}
	if err == nil {
		_, err = io.ReadFull(conn, in)
	}
	if err == nil && !dialer {
		_, err = conn.Write(out())
	}
	if err != nil {
		return fmt.Errorf("the node handshake was cut short: %w", err)
	}
	return nil
}

// Binding returns a value that only the two ends of one TLS session share, or
// nil for a nil state. If the session cannot give one, as before its handshake,
// the value is random, so that Prove fails rather than runs unbound.
func Binding(state *tls.ConnectionState) []byte {
	if state == nil {
		return nil
	}
	if state.HandshakeComplete {
		if key, err := state.ExportKeyingMaterial("EXPORTER-Channel-Binding", nil, 32); err == nil {
			return key
		}
	}
	return []byte(rand.Text())
}
