package frameconn

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/dnscache"
)

// loopback resolves every name to this machine.
type loopback struct{}

func (loopback) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

func TestACertificateMustNameTheHostThatWasDialledAndNotItsAddress(t *testing.T) {
	system := names
	names = dnscache.New(loopback{})
	defer func() { names = system }()

	files, err := auth.Generate(t.TempDir(), []string{"named.test"})
	if err != nil {
		t.Fatal(err)
	}
	server, serverErr := auth.LoadTLS(files.Cert, files.Key, "")
	client, clientErr := auth.ClientTLS(files.CA)
	l, err := tls.Listen("tcp", "127.0.0.1:0", server.Server())
	if err := errors.Join(err, serverErr, clientErr); err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_, _ = conn.Read(make([]byte, 1))
			conn.Close()
		}
	}()

	_, port, _ := net.SplitHostPort(l.Addr().String())
	conn, err := Dial(t.Context(), "named.test:"+port, client, 0)
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
	if _, err := Dial(t.Context(), "other.test:"+port, client, 0); err == nil || !strings.Contains(err.Error(), "not other.test") {
		t.Errorf("got %v", err)
	}
}
