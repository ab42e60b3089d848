package auth

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestACertificateLastsAtMost825DaysAndIsRenewedWithItsKeyAndHosts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keys := t.TempDir()
		f, err := Generate(keys, []string{"*.db.example.com", "10.0.0.1"})
		client, clientErr := ClientTLS(f.CA)
		if err := errors.Join(err, clientErr); err != nil {
			t.Fatal(err)
		}
		verify := func(host string) error {
			pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
			if err != nil {
				t.Fatal(err)
			}
			life := pair.Leaf.NotAfter.Sub(pair.Leaf.NotBefore)
			if life >= 825*day || life < 800*day || len(pair.Leaf.IPAddresses) != 3 {
				t.Errorf("the certificate lasts %v, and names %v", life, pair.Leaf.IPAddresses)
			}
			_, err = pair.Leaf.Verify(x509.VerifyOptions{Roots: client.RootCAs, DNSName: host})
			return err
		}
		time.Sleep(825 * day)
		if verify("10.0.0.1") == nil {
			t.Error("the certificate is still good")
		}
		if _, _, err := Renew(keys, []string{"new.example.com"}, keys); err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(verify("10.0.0.1"), verify("a.db.example.com"), verify("new.example.com"), verify("localhost")); err != nil {
			t.Error(err)
		}
	})
}

func TestARenewalUnderAnotherAuthorityChangesNothing(t *testing.T) {
	ours, theirs := t.TempDir(), t.TempDir()
	f, err := Generate(ours, nil)
	_, otherErr := Generate(theirs, nil)
	before, readErr := os.ReadFile(f.Cert)
	if err := errors.Join(err, otherErr, readErr); err != nil {
		t.Fatal(err)
	}
	_, _, err = Renew(ours, nil, theirs)
	after, _ := os.ReadFile(f.Cert)
	if err == nil || !strings.Contains(err.Error(), "--authority") || string(after) != string(before) {
		t.Errorf("got %v", err)
	}
}
