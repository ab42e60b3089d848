package auth

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func generate(t *testing.T, hosts ...string) (Files, *TLS) {
	t.Helper()
	f, err := Generate(filepath.Join(t.TempDir(), "new", "cluster"), hosts)
	must(t, err)
	node, err := LoadTLS(f.Cert, f.Key, f.CA)
	must(t, err)
	return f, node
}

// connect returns the bindings of both ends, or the client's error.
func connect(t *testing.T, client *tls.Config, name string, server *tls.Config) (near, far []byte, err error) {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer port.Close()
	bound := make(chan []byte, 1)
	go func() {
		defer close(bound)
		if raw, err := port.Accept(); err == nil {
			defer raw.Close()
			conn := tls.Server(raw, server)
			if conn.Handshake() == nil {
				bound <- Binding(new(conn.ConnectionState()))
			}
		}
	}()
	client = client.Clone()
	client.ServerName = name
	conn, err := tls.Dial("tcp", port.Addr().String(), client)
	far = <-bound
	if err != nil {
		return nil, nil, err
	}
	defer conn.Close()
	return Binding(new(conn.ConnectionState())), far, nil
}

func TestGeneratedFilesArePrivateAndWorkTogether(t *testing.T) {
	f, _ := generate(t)
	other, _ := generate(t)
	for _, path := range []string{f.Secret, f.Tokens, f.AdminToken, f.CA, f.CAKey, f.Cert, f.Key, filepath.Dir(f.Key)} {
		info, err := os.Stat(path)
		must(t, err)
		if info.Mode()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}
	_, err := LoadSecret(f.Secret)
	must(t, err)
	_, err = tls.LoadX509KeyPair(f.CA, f.CAKey)
	must(t, err)
	token, err := LoadToken(f.AdminToken)
	must(t, err)
	if !lookup(t, loadTokens(t, read(t, f.Tokens)), token).Admin() {
		t.Error("the admin token is no admin")
	}
	if read(t, f.Secret) == read(t, other.Secret) || read(t, f.AdminToken) == read(t, other.AdminToken) {
		t.Error("two clusters share a credential")
	}
}

func TestGenerateOverwritesNothingAndLeavesNothingAfterAnError(t *testing.T) {
	dir := t.TempDir()
	key := write(t, filepath.Join(dir, "key.pem"), "precious")
	if _, err := Generate(dir, nil); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	for host, want := range map[string]string{"0.0.0.0:7654": "wildcard", "[::]": "wildcard", "": "neither", "a b": "neither", "https://a": "neither", "zoë": "neither"} {
		_, err := Generate(filepath.Join(dir, "sub"), []string{host})
		wantError(t, err, want)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) != 1 || read(t, key) != "precious" {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestClientsCheckTheHostAndPeersOnlyTheAuthority(t *testing.T) {
	f, node := generate(t, "a.test:7654", " *.pool.test.", "192.0.2.1", "[2001:db8::1]:7654")
	client, err := ClientTLS(f.CA)
	must(t, err)
	for name, want := range map[string]bool{
		"localhost": true, "127.0.0.1": true, "::1": true, "a.test": true, "b.pool.test": true,
		"192.0.2.1": true, "2001:db8::1": true, "b.test": false, "192.0.2.2": false,
	} {
		if _, _, err := connect(t, client, name, node.Server()); (err == nil) != want {
			t.Errorf("a client of %s: got %v", name, err)
		}
	}
	_, _, err = connect(t, node.Peer(), "moved.test", node.Server())
	must(t, err)

	_, stranger := generate(t)
	withoutCA, err := LoadTLS(f.Cert, f.Key, "")
	must(t, err)
	system, err := ClientTLS("")
	must(t, err)
	for _, config := range []*tls.Config{client, node.Peer(), withoutCA.Peer(), system} {
		_, _, err := connect(t, config, "localhost", stranger.Server())
		wantError(t, err, "x509")
	}
}

func TestReloadReachesConfigurationsThatWereHandedOut(t *testing.T) {
	old, node := generate(t)
	next, renewed := generate(t)
	server, peer := node.Server(), node.Peer()

	write(t, old.Cert, read(t, next.Cert))
	wantError(t, node.Reload(), "not a certificate and its key")
	_, _, err := connect(t, peer, "", server)
	must(t, err)
	_, _, err = connect(t, renewed.Peer(), "", server)
	wantError(t, err, "not valid under")

	write(t, old.Key, read(t, next.Key))
	write(t, old.CA, read(t, next.CA))
	must(t, node.Reload())
	_, _, err = connect(t, renewed.Peer(), "", server)
	must(t, err)
	_, _, err = connect(t, peer, "", renewed.Server())
	must(t, err)
}

func TestIncompleteTLSFilesAreRefused(t *testing.T) {
	f, _ := generate(t)
	absent := f.CA + ".absent"
	for _, c := range [][4]string{
		{f.Cert, "", "", "--tls-key"},
		{"", "", f.CA, "--tls-cert"},
		{f.Cert, f.CAKey, "", "not a certificate and its key"},
		{f.Cert, f.Key, f.Key, "holds no certificate"},
		{absent, f.Key, "", "TLS certificate file"},
		{f.Cert, absent, "", "TLS key file"},
		{f.Cert, f.Key, absent, "TLS CA file"},
	} {
		_, err := LoadTLS(c[0], c[1], c[2])
		wantError(t, err, c[3])
	}
	_, err := ClientTLS(f.Key)
	wantError(t, err, "holds no certificate")
	if none, err := LoadTLS("", "", ""); err != nil || none.Reload() != nil || none.Server() != nil || none.Peer() != nil {
		t.Errorf("no files: got %v, %v", none, err)
	}
}

func TestOnlyTheEndsOfOneSessionShareABinding(t *testing.T) {
	_, node := generate(t)
	near, far, err := connect(t, node.Peer(), "", node.Server())
	must(t, err)
	other, _, err := connect(t, node.Peer(), "", node.Server())
	must(t, err)
	if !bytes.Equal(near, far) || bytes.Equal(near, other) {
		t.Errorf("one session has %x and %x, and another %x", near, far, other)
	}
	early := new(tls.ConnectionState)
	if bytes.Equal(Binding(early), Binding(early)) || Binding(nil) != nil {
		t.Error("a session that has not begun has a binding")
	}
}
