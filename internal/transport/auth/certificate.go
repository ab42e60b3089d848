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
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	day           = 24 * time.Hour
	authorityLife = 3653 * day
	// certificateLife is under 825 days, past which Apple's systems refuse a
	// server's certificate, even from an authority that the user trusts.
	certificateLife = 824 * day
)

func template(name string, life time.Duration) *x509.Certificate {
	start := time.Now().Add(-day) // other machines' clocks may be behind
	return &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             start,
		NotAfter:              start.Add(life),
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
		ip := net.ParseIP(host)
		switch {
		case ip.IsUnspecified():
			return fmt.Errorf("%q is a wildcard address; give the addresses that clients will use", given)
		case slices.ContainsFunc(cert.IPAddresses, ip.Equal), slices.Contains(cert.DNSNames, host):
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

// nodeTemplate describes a node's certificate, for hosts and loopback.
func nodeTemplate(hosts []string, authority *identity) (*x509.Certificate, error) {
	node := template("tsd node", certificateLife)
	if node.NotAfter.After(authority.cert.NotAfter) {
		node.NotAfter = authority.cert.NotAfter // it is no good without its authority
	}
	node.KeyUsage, node.ExtKeyUsage = x509.KeyUsageDigitalSignature, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	return node, addHosts(node, append([]string{"localhost", "127.0.0.1", "::1"}, hosts...))
}

// issueNode makes a node's certificate and its key.
func issueNode(hosts []string, authority *identity) (*identity, error) {
	node, err := nodeTemplate(hosts, authority)
	if err != nil {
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
	cert, err = x509.ParseCertificate(certDER)
	if err != nil {
		return nil, err
	}
	return &identity{
		cert: cert, key: key,
		certPEM: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		keyPEM:  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
	}, nil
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
