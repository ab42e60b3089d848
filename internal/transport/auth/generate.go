package auth

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// Files holds the paths that Generate or Certify wrote.
type Files struct {
	Secret     string // for --secret-file
	Tokens     string // for --tokens-file
	AdminToken string // for a client's --token-file
	CA         string // for --tls-ca, on nodes and clients
	CAKey      string // signs further certificates; no node needs it
	Cert       string // for --tls-cert
	Key        string // for --tls-key
}

const (
	caName    = "ca.pem"
	caKeyName = "ca-key.pem"
	certName  = "cert.pem"
	keyName   = "key.pem"
)

const tokensTemplate = `version 1
# Each line is a name, a token and its rights. A right is read, write or admin,
# for every space or, as in write:jobs/, for the spaces with that prefix.
admin %s admin
`

// Generate writes the credentials of a new cluster into dir, which it creates
// if need be. The certificate lasts ten years, and is good for hosts (names or
// IP addresses, with or without a port) and for loopback. Only their owner can
// read the files. It overwrites nothing, and leaves no file after an error.
func Generate(dir string, hosts []string) (Files, error) {
	ca := template("tsd authority " + rand.Text()[:8])
	ca.IsCA, ca.MaxPathLenZero, ca.KeyUsage = true, true, x509.KeyUsageCertSign
	authority, err := issue(ca, nil)
	if err != nil {
		return Files{}, fmt.Errorf("cannot make the certificate authority: %w", err)
	}
	leaf, err := issueNode(hosts, authority)
	if err != nil {
		return Files{}, err
	}

	// The prefix makes the token too long to pass for a name, which is logged.
	token := "tsd_token_" + rand.Text()
	w := newFileWriter(dir)
	files := Files{
		Secret:     w.create("secret", []byte(rand.Text()+rand.Text()+"\n")),
		Tokens:     w.create("tokens", fmt.Appendf(nil, tokensTemplate, token)),
		AdminToken: w.create("admin.token", []byte(token+"\n")),
		CA:         w.create(caName, authority.certPEM),
		CAKey:      w.create(caKeyName, authority.keyPEM),
		Cert:       w.create(certName, leaf.certPEM),
		Key:        w.create(keyName, leaf.keyPEM),
	}
	return w.finish(files)
}

// Certify is Generate for a further node. It writes only a certificate and its
// key, signed by the authority that Generate wrote into authorityDir, and fills
// in Cert, Key and CA.
func Certify(dir string, hosts []string, authorityDir string) (Files, error) {
	ca := filepath.Join(authorityDir, caName)
	authority, err := loadAuthority(ca, filepath.Join(authorityDir, caKeyName))
	if err != nil {
		return Files{}, err
	}
	leaf, err := issueNode(hosts, authority)
	if err != nil {
		return Files{}, err
	}
	w := newFileWriter(dir)
	return w.finish(Files{CA: ca, Cert: w.create(certName, leaf.certPEM), Key: w.create(keyName, leaf.keyPEM)})
}

func loadAuthority(certFile, keyFile string) (*identity, error) {
	cert, certErr := readText("TLS CA", certFile)
	key, keyErr := readText("TLS CA key", keyFile)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair([]byte(cert), []byte(key))
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its key in PEM: %w", certFile, keyFile, err)
	}
	signer, ok := pair.PrivateKey.(crypto.Signer)
	if !ok || !pair.Leaf.IsCA || time.Now().After(pair.Leaf.NotAfter) {
		return nil, fmt.Errorf("%s is not an authority, or has expired; give the directory that tsctl credentials first wrote", certFile)
	}
	return &identity{cert: pair.Leaf, key: signer}, nil
}

// A fileWriter creates files until one fails.
type fileWriter struct {
	dir     string
	created []string
	err     error
}

func newFileWriter(dir string) *fileWriter {
	w := &fileWriter{dir: dir}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		w.err = fmt.Errorf("cannot make the directory for the credentials: %w", err)
	}
	return w
}

// finish returns files or, if one failed, removes the others.
func (w *fileWriter) finish(files Files) (Files, error) {
	if w.err == nil {
		return files, nil
	}
	for _, path := range w.created {
		w.err = errors.Join(w.err, os.Remove(path))
	}
	return Files{}, w.err
}

func (w *fileWriter) create(name string, data []byte) (path string) {
	if w.err != nil {
		return ""
	}
	path = filepath.Join(w.dir, name)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		w.created = append(w.created, path)
		_, err = f.Write(data)
		err = errors.Join(err, f.Sync(), f.Close())
	}
	if errors.Is(err, fs.ErrExist) {
		w.err = fmt.Errorf("%s: %w; credentials are never overwritten, so choose another directory", path, fs.ErrExist)
	} else if err != nil {
		w.err = fmt.Errorf("cannot write the credentials: %w", err)
	}
	return path
}

func template(name string) *x509.Certificate {
	now := time.Now()
	return &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             now.AddDate(0, 0, -1), // other machines' clocks may be behind
		NotAfter:              now.AddDate(10, 0, 0),
		BasicConstraintsValid: true,
	}
}

var hostPattern = regexp.MustCompile(`^(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*$`)

func addHosts(cert *x509.Certificate, hosts []string) error {
	for _, given := range hosts {
		host := strings.TrimSpace(given)
		if h, port, err := net.SplitHostPort(host); err == nil && strings.Trim(port, "0123456789") == "" {
			host = h
		}
		host = strings.TrimSuffix(strings.Trim(host, "[]"), ".")
		switch ip := net.ParseIP(host); {
		case ip.IsUnspecified():
			return fmt.Errorf("%q is a wildcard address; give the addresses that clients will use", given)
		case ip != nil:
			cert.IPAddresses = append(cert.IPAddresses, ip)
		case hostPattern.MatchString(host):
			cert.DNSNames = append(cert.DNSNames, host)
		default:
			return fmt.Errorf("%q is neither an ASCII host name nor an IP address", given)
		}
	}
	return nil
}

// An identity is a certificate and its key.
type identity struct {
	cert            *x509.Certificate
	key             crypto.Signer
	certPEM, keyPEM []byte
}

// issueNode makes a node's certificate, for hosts and loopback.
func issueNode(hosts []string, authority *identity) (*identity, error) {
	node := template("tsd node")
	node.NotAfter = authority.cert.NotAfter // it is no good without its authority
	node.KeyUsage, node.ExtKeyUsage = x509.KeyUsageDigitalSignature, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	if err := addHosts(node, append([]string{"localhost", "127.0.0.1", "::1"}, hosts...)); err != nil {
		return nil, err
	}
	leaf, err := issue(node, authority)
	if err != nil {
		return nil, fmt.Errorf("cannot make the certificate: %w", err)
	}
	return leaf, nil
}

// issue makes a key and a certificate for it, self-signed if signer is nil.
func issue(cert *x509.Certificate, signer *identity) (*identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	if signer == nil {
		signer = &identity{cert: cert, key: key}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, cert, signer.cert, key.Public(), signer.key)
	if err != nil {
		return nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	// Only the parsed form has the key ID that strict verifiers look for in
	// the certificates that this one signs.
	if cert, err = x509.ParseCertificate(certDER); err != nil {
		return nil, err
	}
	return &identity{
		cert: cert, key: key,
		certPEM: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		keyPEM:  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
	}, nil
}
