package client_test

import (
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/tuplespace"
)

func TestOneAddressReachesEverySpace(t *testing.T) {
	t.Parallel()
	f := setupAt(t, servers[2:])
	for _, suffix := range "abcdefghijklmnop" {
		check(t, f.client.Space(f.Name()+string(suffix)).Out(f.ctx, 1))
	}
}

func TestDialSaysWhyItFails(t *testing.T) {
	t.Parallel()
	wires := cable{cut: true}
	_, err := client.Dial(bounded(t), servers, wires.option(), client.WithPatience(time.Second))
	is(t, err, client.ErrUnavailable)
	if !strings.Contains(err.Error(), servers[0]) {
		t.Errorf("%q names no server", err)
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, err = client.Dial(ctx, servers, wires.option())
	is(t, err, context.DeadlineExceeded)
	if strings.Contains(err.Error(), "\n") {
		t.Errorf("%q is not one line", err)
	}
}

func TestTLSAndTokens(t *testing.T) {
	t.Parallel()
	files, err := auth.Generate(t.TempDir(), nil)
	check(t, err)
	const token = "a-token-that-only-reads-0123456789"
	tokens := filepath.Join(t.TempDir(), "tokens")
	check(t, os.WriteFile(tokens, []byte("reader "+token+" read\n"), 0o600))
	cluster := startCluster(t, 1, bootstrap.Config{
		SecretFile: files.Secret, TokensFile: tokens, TLSCert: files.Cert, TLSKey: files.Key, TLSCA: files.CA,
	})
	config, err := auth.ClientTLS(files.CA)
	check(t, err)

	_, err = client.Dial(bounded(t), cluster.Addrs(), client.WithTLS(config), client.WithToken("wrong"))
	is(t, err, client.ErrUnauthenticated)
	f := setupAt(t, cluster.Addrs(), client.WithTLS(config), client.WithToken(token))
	is(t, f.Out(f.ctx, 1), client.ErrDenied)
	f.holds()
}

func TestAFullClusterRefusesOutsAndServesTakes(t *testing.T) {
	t.Parallel()
	f := setupAt(t, startCluster(t, 1, bootstrap.Config{MaxBytes: 1 << 20}).Addrs())
	var err error
	for i := 0; i < 100 && err == nil; i++ {
		err = f.Out(f.ctx, make([]byte, 100_000))
	}
	is(t, err, client.ErrFull)
	_, err = f.In(f.ctx, tuplespace.Bytes)
	check(t, err)
}

func TestDialRefusesAClusterOfTheReleaseBefore(t *testing.T) {
	t.Parallel()
	const old = view.NewestVersion - 1
	v := view.Genesis(1, view.Settings{Buckets: 1, FailureTimeout: time.Second}, view.Node{ID: 1, Addr: "old.invalid:1"})
	v.ClusterVersion = old
	_, err := client.Dial(bounded(t), []string{"old.invalid:1"}, client.WithConnect(func(context.Context, string) (net.Conn, error) {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, far) }()
		go func() {
			_, _ = far.Write(append(wire.Frame(&wire.Welcome{Version: old, Cluster: 1, Node: 1}), wire.FrameAt(old, &wire.NewView{View: v})...))
		}()
		return near, nil
	}))
	is(t, err, client.ErrUnsupported)
}
