package portmux

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// open returns a port whose handlers each say their name, and its HTTP listener.
func open(t *testing.T, creds Credentials) (*Port, net.Listener) {
	p := must(Listen("127.0.0.1:0", "", creds, slog.New(slog.DiscardHandler)))
	return p, serve(t, p)
}

func serve(t *testing.T, p *Port) net.Listener {
	t.Cleanup(p.Close)
	say := func(name string) func(net.Conn) {
		return func(conn net.Conn) {
			fmt.Fprint(conn, name)
			conn.Close()
		}
	}
	return p.Serve(Handlers{
		Peer: say("peer"), Consensus: say("consensus"), Discovery: say("discovery"),
		Client: func(c *Client) {
			if c.Welcome(wire.Welcome{Node: 7}) == nil {
				_, _ = c.Reader.Read()
			}
		},
	})
}

func credentials(t *testing.T) Credentials {
	f := must(auth.Generate(t.TempDir(), nil))
	return Credentials{must(auth.LoadSecret(f.Secret)), must(auth.LoadTokens(f.Tokens)), must(auth.LoadTLS(f.Cert, f.Key, f.CA))}
}

// dial connects without TLS, and sends some bytes.
func dial(t *testing.T, p *Port, first string) net.Conn {
	conn := must(net.Dial("tcp", p.Addr()))
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	must(io.WriteString(conn, first))
	return conn
}

func greet(t *testing.T, p *Port, tag byte, hello *wire.Hello) error {
	conn := must(p.Dial(t.Context(), p.Addr(), tag))
	t.Cleanup(func() { conn.Close() })
	_, err := frameconn.Greet(conn, wire.NewReader(conn, 64), hello)
	return err
}

func refusedWith(err error, code wire.Code) bool {
	var refusal *wire.Error
	return errors.As(err, &refusal) && refusal.Code == code
}

func TestEachTagReachesItsHandlerEvenOnceHTTPHasStopped(t *testing.T) {
	for _, creds := range []Credentials{{}, credentials(t)} {
		p, web := open(t, creds)
		web.Close()
		for tag, want := range map[byte]string{wire.TagPeer: "peer", wire.TagConsensus: "consensus", wire.TagDiscovery: "discovery"} {
			conn := must(p.Dial(t.Context(), p.Addr(), tag))
			got, err := io.ReadAll(conn)
			if string(got) != want {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
			conn.Close()
		}
	}
}

func TestOnlyTheSecretOrATokenGetsIn(t *testing.T) {
	creds := credentials(t)
	p, _ := open(t, creds)
	creds.Secret = auth.Secret("another cluster's secret")
	stranger, _ := open(t, creds)
	for tag := wire.TagPeer; tag <= wire.TagHop; tag++ {
		if _, err := stranger.Dial(t.Context(), p.Addr(), tag); !errors.Is(err, auth.ErrSecretMismatch) {
			t.Errorf("tag %x: %v", tag, err)
		}
	}
	if err := greet(t, p, wire.TagClient, wire.NewHello()); !refusedWith(err, wire.Unauthenticated) {
		t.Errorf("a client without a token: %v", err)
	}
	if err := greet(t, p, wire.TagHop, wire.NewHello()); err != nil {
		t.Errorf("a node: %v", err)
	}
}

func TestABadGreetingIsToldWhy(t *testing.T) {
	p, _ := open(t, Credentials{})
	for want, frame := range map[string][]byte{
		"upgrade the older one":   wire.Frame(&wire.Hello{Oldest: wire.NewestVersion + 1, Newest: wire.NewestVersion + 1}),
		"must start with a hello": wire.Frame(&wire.Ping{}),
		"outside 1 to 4096":       {0, 1, 0, 0},
	} {
		got, _ := io.ReadAll(dial(t, p, string(append([]byte{wire.TagClient}, frame...))))
		if !bytes.Contains(got, []byte(want)) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPastTheLimitClientsAreRefusedAndNodesAreNot(t *testing.T) {
	p, _ := open(t, Credentials{})
	p.countClient(MaxClients - 1)
	last, past, node := greet(t, p, wire.TagClient, wire.NewHello()), greet(t, p, wire.TagClient, wire.NewHello()), greet(t, p, wire.TagHop, wire.NewHello())
	if last != nil || !refusedWith(past, wire.Limit) || node != nil {
		t.Errorf("got %v, %v and %v", last, past, node)
	}
}

func TestSilentCallersAreDroppedAndNeverReachHTTP(t *testing.T) {
	t.Parallel()
	p, _ := open(t, Credentials{}) // nothing accepts from its HTTP listener
	for _, conn := range []net.Conn{dial(t, p, ""), dial(t, p, string([]byte{wire.TagClient})), dial(t, p, string([]byte{wire.TagPeer}))} {
		if _, err := io.ReadAll(conn); err != nil {
			t.Error(err)
		}
	}
	eventually(t, "the lobby is empty", func() bool { return p.lobby.size() == 0 })
}

func TestCloseWaitsForNobody(t *testing.T) {
	p, _ := open(t, Credentials{})
	conns := []net.Conn{dial(t, p, ""), dial(t, p, "G"), dial(t, p, string([]byte{wire.TagPeer}))}
	if err := greet(t, p, wire.TagClient, wire.NewHello()); err != nil {
		t.Fatal(err)
	}
	p.Close()
	for _, conn := range conns {
		var timeout net.Error
		if _, err := io.ReadAll(conn); errors.As(err, &timeout) && timeout.Timeout() {
			t.Error("a connection was left open")
		}
	}
}

func TestHTTPCanCloseOneDirection(t *testing.T) {
	p, web := open(t, Credentials{})
	client := dial(t, p, "GET")
	server := must(web.Accept())
	defer server.Close()
	if err := server.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	must(io.ReadAll(client))
	client.Close()
	got := must(io.ReadAll(server))
	if string(got) != "GET" {
		t.Errorf("the server read %q", got)
	}
}

func TestHTTPKnowsOfTLSAndPlainHTTPIsToldOfIt(t *testing.T) {
	creds := credentials(t)
	p, web := open(t, creds)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "secure: ", r.TLS != nil && r.TLS.HandshakeComplete)
	})}
	go server.Serve(web) //nolint:errcheck // it ends with Close
	defer server.Close()

	const request = "GET / HTTP/1.0\r\n\r\n"
	secure := tls.Client(dial(t, p, ""), creds.TLS.Peer())
	must(io.WriteString(secure, request))
	for conn, want := range map[net.Conn]string{secure: "secure: true", dial(t, p, request): "https://"} {
		got, _ := io.ReadAll(conn)
		if !strings.Contains(string(got), want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestNodesThatDisagreeOnTLSAreToldSo(t *testing.T) {
	secure, _ := open(t, credentials(t))
	plain, web := open(t, Credentials{})
	server := new(http.Server)
	go server.Serve(web) //nolint:errcheck // it ends with Close
	defer server.Close()
	for want, ends := range map[string][2]*Port{"give this one --tls-cert": {plain, secure}, "this node uses TLS": {secure, plain}} {
		if _, err := ends[0].Dial(t.Context(), ends[1].Addr(), wire.TagDiscovery); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestATunnelToAStalledNodeEndsWithItsContext(t *testing.T) {
	stalled := must(net.Listen("tcp", "127.0.0.1:0"))
	defer stalled.Close()
	p, _ := open(t, Credentials{})
	near, caller := net.Pipe()
	defer caller.Close()
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		(&Client{Conn: near, Hello: &wire.Hello{Through: stalled.Addr().String()}, port: p}).Tunnel(ctx)
	}()
	far := must(stalled.Accept())
	defer far.Close()
	must(io.ReadFull(far, make([]byte, 2))) // the tag, and the start of the hello
	cancel()
	select {
	case <-ended:
	case <-time.After(10 * time.Second):
		t.Error("the tunnel is still open")
	}
}
