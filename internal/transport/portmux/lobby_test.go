package portmux

import (
	"bufio"
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (l *lobby) size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.queue.Len()
}

// crowdedPort returns a port for which every descriptor is in the reserve, and
// whose lobby has room for one guest.
func crowdedPort(t *testing.T) (*Port, net.Listener) {
	p := must(Listen("127.0.0.1:0", "", Credentials{}, slog.New(slog.DiscardHandler)))
	p.descriptors = func() int { return 4 }
	return p, serve(t, p)
}

func TestWithoutDescriptorsCallersAreToldSoAndNodesGetIn(t *testing.T) {
	t.Parallel()
	p, web := crowdedPort(t)
	if err := greet(t, p, wire.TagClient, wire.NewHello()); !refusedWith(err, wire.Limit) {
		t.Errorf("a client: %v", err)
	}
	for range 3 {
		if err := greet(t, p, wire.TagHop, wire.NewHello()); err != nil {
			t.Errorf("a node: %v", err)
		}
	}
	dial(t, p, "GET")
	conn := must(web.Accept())
	if conn.(*webConn).Refusal() != ErrCrowded || p.lobby.size() != 1 {
		t.Errorf("an HTTP caller was let in")
	}
	conn.Close()
	if p.lobby.size() != 0 {
		t.Errorf("it keeps its place once it is closed")
	}
}

func TestSilentCallersCannotKeepANodeOut(t *testing.T) {
	t.Parallel()
	p, _ := crowdedPort(t)
	silent := dial(t, p, "")
	peer := must(p.Dial(t.Context(), p.Addr(), wire.TagPeer))
	defer peer.Close()
	got, err := io.ReadAll(peer)
	if string(got) != "peer" {
		t.Errorf("the node got %q, %v", got, err)
	}
	// Had it only timed out, it would have been told nothing.
	response, err := http.ReadResponse(bufio.NewReader(silent), nil)
	if err != nil || response.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("the silent caller got %v, %v", response, err)
	}
}
