package auth

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// TLS is a node's certificate and the authorities that it trusts. It is safe
// for concurrent use. A nil *TLS stands for a node without TLS, and its
// configurations are nil.
type TLS struct {
	certFile, keyFile, caFile string

	reloading sync.Mutex
	current   atomic.Pointer[certificates]
}

type certificates struct {
	files digest
	own   tls.Certificate
	roots *x509.CertPool
}

// LoadTLS reads a node's certificate, its key and, unless ca is empty, the
// authorities of its peers' certificates, all in PEM. Three empty paths give nil.
func LoadTLS(cert, key, ca string) (*TLS, error) {
	if cert == "" && key == "" && ca == "" {
		return nil, nil
	}
	if cert == "" || key == "" {
		return nil, errors.New("TLS needs a certificate and its key; give both --tls-cert and --tls-key")
	}
	t := &TLS{certFile: cert, keyFile: key, caFile: ca}
	t.current.Store(&certificates{})
	if err := t.Reload(); err != nil {
		return nil, err
	}
	return t, nil
}

// Reload reads the files again, for new connections of every configuration
// already handed out. If they are broken or only partly replaced, the old ones
// stay and it returns the error. Unchanged files are not parsed again.
func (t *TLS) Reload() error {
	if t == nil {
		return nil
	}
	t.reloading.Lock()
	defer t.reloading.Unlock()
	cert, err := readText("TLS certificate", t.certFile)
	if err != nil {
		return err
	}
	key, err := readText("TLS key", t.keyFile)
	if err != nil {
		return err
	}
	var ca string
	if t.caFile != "" {
		ca, err = readText("TLS CA", t.caFile)
		if err != nil {
			return err
		}
	}
	next := &certificates{files: sha256.Sum256([]byte(cert + "\x00" + key + "\x00" + ca))}
	if next.files == t.current.Load().files {
		return nil
	}
	next.own, err = tls.X509KeyPair([]byte(cert), []byte(key))
	if err != nil {
		return fmt.Errorf("%s and %s are not a certificate and its key in PEM: %w", t.certFile, t.keyFile, err)
	}
	if t.caFile != "" {
		next.roots, err = parseRoots(t.caFile, ca)
		if err != nil {
			return err
		}
	}
	t.current.Store(next)
	return nil
}

// Expiry returns the end of the node's certificate, or the zero time without one.
func (t *TLS) Expiry() time.Time {
	if t == nil || t.current.Load().own.Leaf == nil {
		return time.Time{}
	}
	return t.current.Load().own.Leaf.NotAfter
}

// Server returns the configuration for the node's port. It offers no HTTP/2,
// and asks for no client certificate: callers prove a secret or show a token.
func (t *TLS) Server() *tls.Config {
	if t == nil {
		return nil
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		NextProtos: []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return &t.current.Load().own, nil
		},
	}
}

// Peer returns the configuration for dialling another node. With a CA file, the
// peer's certificate must come from it but may name any host: nodes change
// addresses, and it is Prove that shows a peer to belong to the cluster. Without
// one, the system's authorities and the usual check of ServerName apply.
func (t *TLS) Peer() *tls.Config {
	if t == nil {
		return nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS13}
	if t.caFile != "" {
		// RootCAs cannot change after a reload, so verifyPeer does the check.
		config.InsecureSkipVerify = true
		config.VerifyConnection = t.verifyPeer
	}
	return config
}

func (t *TLS) verifyPeer(state tls.ConnectionState) error {
	options := x509.VerifyOptions{Roots: t.current.Load().roots, Intermediates: x509.NewCertPool()}
	for _, cert := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(cert)
	}
	if _, err := state.PeerCertificates[0].Verify(options); err != nil {
		return fmt.Errorf("the peer's certificate is not valid under %s: %w", t.caFile, err)
	}
	return nil
}

// ClientTLS returns the configuration for a client that trusts the authorities
// in caFile, or the system's if it is empty. The server's name is checked, so
// use it through tls.Dialer or set ServerName.
func ClientTLS(caFile string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile == "" {
		return config, nil
	}
	text, err := readText("TLS CA", caFile)
	if err != nil {
		return nil, err
	}
	config.RootCAs, err = parseRoots(caFile, text)
	if err != nil {
		return nil, err
	}
	return config, nil
}

func parseRoots(path, text string) (*x509.CertPool, error) {
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(text)) {
		return nil, fmt.Errorf("TLS CA file %s holds no certificate in PEM; check --tls-ca", path)
	}
	return roots, nil
}
