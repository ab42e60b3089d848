package auth

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFurtherCertificateIsGoodUnderTheFirstAuthority(t *testing.T) {
	keys := t.TempDir()
	first, err := Generate(keys, []string{"db1.example.com"})
	if err != nil {
		t.Fatal(err)
	}
	further, err := Certify(t.TempDir(), []string{"db4.example.com:7654"}, keys)
	if err != nil {
		t.Fatal(err)
	}
	pair, pairErr := tls.LoadX509KeyPair(further.Cert, further.Key)
	client, clientErr := ClientTLS(first.CA)
	if err := errors.Join(pairErr, clientErr); err != nil {
		t.Fatal(err)
	}
	for host, good := range map[string]bool{"db4.example.com": true, "127.0.0.1": true, "db1.example.com": false} {
		if _, err := pair.Leaf.Verify(x509.VerifyOptions{Roots: client.RootCAs, DNSName: host}); (err == nil) != good {
			t.Errorf("%s: got %v", host, err)
		}
	}
	if _, err := Certify(keys, nil, keys); !errors.Is(err, fs.ErrExist) {
		t.Errorf("writing over the first certificate: %v", err)
	}
}

func TestANodesCertificateCannotStandForTheAuthority(t *testing.T) {
	keys, dir := t.TempDir(), filepath.Join(t.TempDir(), "further")
	f, err := Generate(keys, nil)
	if err := errors.Join(err, os.Rename(f.Cert, f.CA), os.Rename(f.Key, f.CAKey)); err != nil {
		t.Fatal(err)
	}
	if _, err := Certify(dir, nil, keys); err == nil || !strings.Contains(err.Error(), "is not an authority") {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("something was written: %v", err)
	}
}
