package auth

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/storage/atomicfile"
)

// Renew replaces the certificate in dir, expired or not, with a new one from the
// authority in authorityDir, and returns its path and its end. The new one is good
// for the old one's hosts and for hosts. It keeps the key, so only one file changes,
// in one step, and a running node never finds a certificate that its key does not fit.
func Renew(dir string, hosts []string, authorityDir string) (path string, expires time.Time, err error) {
	path = filepath.Join(dir, certName)
	old, err := readCertificate(path)
	if err != nil {
		return "", time.Time{}, err
	}
	ca := filepath.Join(authorityDir, caName)
	authority, err := loadAuthority(ca, filepath.Join(authorityDir, caKeyName))
	if err != nil {
		return "", time.Time{}, err
	}
	if old.IsCA || old.CheckSignatureFrom(authority.cert) != nil {
		return "", time.Time{}, fmt.Errorf("%s is not a node's certificate from the authority in %s; name the right one with --authority", path, ca)
	}
	hosts = slices.Concat(old.DNSNames, hosts)
	for _, ip := range old.IPAddresses {
		hosts = append(hosts, ip.String())
	}
	next, err := nodeTemplate(hosts, authority)
	if err != nil {
		return "", time.Time{}, err
	}
	der, err := x509.CreateCertificate(rand.Reader, next, authority.cert, old.PublicKey, authority.key)
	if err == nil {
		err = replaceCertificate(path, der)
	}
	if err != nil {
		return "", time.Time{}, fmt.Errorf("cannot renew the certificate: %w", err)
	}
	return path, next.NotAfter, nil
}

func readCertificate(path string) (*x509.Certificate, error) {
	text, err := readText("TLS certificate", path)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode([]byte(text))
	if block == nil {
		return nil, fmt.Errorf("%s holds no certificate in PEM", path)
	}
	cert, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return nil, fmt.Errorf("%s holds no certificate in PEM: %w", path, err)
	}
	return cert, nil
}

// replaceCertificate lets anyone read the file. A certificate is public, and the
// node may run as another user than the one who renews it.
func replaceCertificate(path string, der []byte) error {
	f, err := atomicfile.Create(path)
	if err != nil {
		return err
	}
	defer f.Discard()
	if err := errors.Join(f.Chmod(0o644), pem.Encode(f, &pem.Block{Type: "CERTIFICATE", Bytes: der})); err != nil {
		return err
	}
	return f.Publish()
}
