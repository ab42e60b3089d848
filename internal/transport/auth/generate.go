package auth

import (
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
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
// if need be. The authority lasts ten years. The certificate lasts under 825
// days, and is good for hosts (names or IP addresses, with or without a port) and
// for loopback. Only their owner can read the files. It overwrites nothing, and
// leaves no file after an error.
func Generate(dir string, hosts []string) (Files, error) {
	ca := template("tsd authority "+rand.Text()[:8], authorityLife)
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
