package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

// A network is in memory, so no address in it is ever really dialled. Each address has
// a script for its connections. An address that has none refuses them, and no node
// serves a detour.
type network struct {
	nodes map[string]func(*server)

	mu     sync.Mutex
	dialed []string // the addresses that a connection or a detour was meant for
}

func (n *network) note(addr string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.dialed = append(n.dialed, addr)
}

func (n *network) dials(addr string) (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, dialed := range n.dialed {
		if dialed == addr {
			count++
		}
	}
	return count
}

func (n *network) connect(_ context.Context, addr string) (net.Conn, error) {
	n.note(addr)
	script := n.nodes[addr]
	if script == nil {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		s := &server{Conn: far, reader: wire.NewReader(far, 4096)}
		hello, err := s.reader.Read()
		if err != nil {
			return
		}
		if through := hello.(*wire.Hello).Through; through != "" {
			n.note(through)
			return
		}
		s.reader.SetVersion(wire.NewestVersion)
		var serving sync.WaitGroup
		serving.Go(s.succeed)
		script(s)
		serving.Wait()
	}()
	return near, nil
}

// succeed answers every request until the connection ends.
func (s *server) succeed() {
	for {
		switch m, err := s.reader.Read(); m := m.(type) {
		case *wire.Request:
			s.offer(replyTo(m, wire.Result{}))
		case *wire.Ping:
			s.offer(&wire.Notice{})
		default:
			if err != nil {
				return
			}
		}
	}
}

// offer is send for a connection that the link may have closed.
func (s *server) offer(messages ...wire.Message) {
	for _, m := range messages {
		_, _ = s.Write(wire.Frame(m))
	}
}

// viewAt is that of a cluster whose only node advertises addr.
func viewAt(cluster uint64, addr string) *wire.NewView {
	news := loneView()
	news.View.Cluster = cluster
	news.View.Nodes[0].Addr = addr
	return news
}

func welcomeTo(cluster uint64, id view.NodeID) *wire.Welcome {
	return &wire.Welcome{Version: wire.NewestVersion, Cluster: cluster, Node: id}
}

// saying is a node that sends the messages once a delay has passed.
func saying(delay time.Duration, messages ...wire.Message) func(*server) {
	return func(s *server) {
		time.Sleep(delay)
		s.offer(messages...)
	}
}

// dial returns the outcome of a Dial, and how long it took.
func (n *network) dial(t *testing.T, cfg Config) (*Link, time.Duration, error) {
	cfg.Connect = n.connect
	start := time.Now()
	l, err := Dial(t.Context(), cfg)
	took := time.Since(start)
	t.Cleanup(func() {
		if l != nil {
			l.Close()
		}
		time.Sleep(time.Hour) // every script ends
	})
	return l, took, err
}

func mentions(err error, words ...string) bool {
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			return false
		}
	}
	return true
}

func TestDialRefusesSeedsOfTwoClusters(t *testing.T) {
	// The second has so many seeds that the first dials do not cover them all.
	for _, others := range [][]string{nil, {"c:1", "d:1", "e:1", "f:1", "g:1", "h:1", "i:1"}} {
		inBubble(t, func(t *testing.T) {
			n := &network{nodes: map[string]func(*server){
				"a:1": saying(0, welcomeTo(0xa, nodeID), viewAt(0xa, "a:1")),
				"b:1": saying(50*time.Millisecond, welcomeTo(0xb, nodeID), viewAt(0xb, "b:1")),
			}}
			_, _, err := n.dial(t, Config{Seeds: append(others, "a:1", "b:1"), Exclusive: true})
			if codeOf(err) != wire.Refused || !mentions(err, "a:1", "b:1", "000000000000000a", "000000000000000b") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestDialSpendsLittleOnSeedsThatAreNoStrangers(t *testing.T) {
	const hop = 10 * time.Millisecond
	home := saying(hop, welcomeTo(1, nodeID), viewAt(1, "a:1"))
	both := viewAt(1, "a:1")
	both.View.Nodes = append(both.View.Nodes, view.Node{ID: nodeID + 1, Addr: "b:1"})
	for name, c := range map[string]struct {
		a, b func(*server)
		want time.Duration
	}{
		"another name for the node": {home, home, hop},
		"a silent node of the view": {saying(hop, welcomeTo(1, nodeID), both), saying(0), hop},
		"a closed port":             {home, nil, hop},
		"a node in no cluster":      {home, saying(0, welcomeTo(0, nodeID+1)), hop},
		"a silent address":          {home, saying(0), hop + strangerTimeout},
	} {
		inBubble(t, func(t *testing.T) {
			n := &network{nodes: map[string]func(*server){"a:1": c.a, "b:1": c.b}}
			if _, took, err := n.dial(t, Config{Seeds: []string{"a:1", "b:1"}, Exclusive: true}); err != nil || took != c.want {
				t.Errorf("%s: got %v after %v, want %v", name, err, took, c.want)
			}
		})
	}
}

func TestALinkHearsNothingFromAStrangerThatWelcomedItBeforeItHadAView(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := &network{nodes: map[string]func(*server){
			"a:1": func(s *server) {
				s.offer(welcomeTo(0xa, nodeID))
				saying(2*time.Millisecond, viewAt(0xa, "a:1"))(s)
			},
			"b:1": func(s *server) {
				saying(time.Millisecond, welcomeTo(0xb, nodeID+1))(s)
				saying(2*time.Millisecond, viewAt(0xb, "b:1"), &wire.Notice{Goodbye: true})(s)
			},
		}}
		l, _, err := n.dial(t, Config{Seeds: []string{"a:1", "b:1"}})
		if err != nil {
			t.Fatal(err)
		}
		defer l.Listen(func(news retry.News) {
			if news.View == nil || news.View.Cluster != 0xa {
				t.Errorf("it passed on %+v", news)
			}
		})()
		time.Sleep(time.Second)
	})
}

func TestALinkNeverUsesAnotherClusterThatTakesOverItsAddress(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := new(network)
		n.nodes = map[string]func(*server){"a:1": func(s *server) {
			if n.dials("a:1") > 1 {
				s.offer(welcomeTo(0xb, nodeID), viewAt(0xb, "a:1"))
				return
			}
			s.offer(welcomeTo(0xa, nodeID), viewAt(0xa, "a:1"))
			s.Close()
		}}
		l, _, err := n.dial(t, Config{Seeds: []string{"a:1"}})
		if err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		if _, err := l.Do(t.Context(), waitingRead()); codeOf(err) != wire.Unavailable || !mentions(err, "another cluster") {
			t.Errorf("got %v", err)
		}
	})
}

func TestDialRefusesAnOlderClusterUnlessItsVersionRisesInTime(t *testing.T) {
	const patience = 5 * time.Second
	old, risen := viewAt(1, "a:1"), viewAt(1, "a:1")
	old.View.ClusterVersion = view.NewestVersion - 1
	risen.View.Version++
	_, noVersion := (&wire.Hello{}).Agree()
	for name, c := range map[string]struct {
		node func(*server)
		code wire.Code
		took time.Duration
	}{
		"an old node":          {saying(0, &wire.Welcome{Version: wire.NewestVersion - 1, Cluster: 1, Node: nodeID}, old), wire.Unsupported, 0},
		"a node of no version": {saying(0, &wire.Welcome{Code: wire.Refused, Message: noVersion.Error()}), wire.Unsupported, 0},
		"an upgraded node":     {saying(0, welcomeTo(1, nodeID), old), wire.Unsupported, patience},
		"a version that rises": {func(s *server) {
			s.offer(welcomeTo(1, nodeID), old)
			saying(time.Second, risen)(s)
		}, wire.OK, time.Second},
	} {
		inBubble(t, func(t *testing.T) {
			n := &network{nodes: map[string]func(*server){"a:1": c.node}}
			_, took, err := n.dial(t, Config{Seeds: []string{"a:1"}, Patience: patience, Current: true})
			if codeOf(err) != c.code || took != c.took || err != nil && !mentions(err, "upgrade the servers first") {
				t.Errorf("%s: got %v after %v", name, err, took)
			}
		})
	}
	inBubble(t, func(t *testing.T) {
		n := &network{nodes: map[string]func(*server){"a:1": saying(0, welcomeTo(1, nodeID), old)}}
		if _, _, err := n.dial(t, Config{Seeds: []string{"a:1"}}); err != nil {
			t.Errorf("a link that needs no version got %v", err)
		}
	})
}

func isCleartextRefusal(err error) bool {
	return codeOf(err) == wire.Invalid && mentions(err, "--tls-ca", "WithTLS", "--insecure", "WithInsecure")
}

func TestATokenGoesInClearOnlyToLoopback(t *testing.T) {
	for addr, loopback := range map[string]bool{
		"127.0.0.1:1": true, "127.8.9.10:1": true, "[::1]:1": true, "localhost:1": true, "LocalHost:1": true,
		"192.0.2.1:1": false, "[2001:db8::1]:1": false, "0.0.0.0:1": false, ":1": false,
		"localhost.invalid:1": false, "127.0.0.1.invalid:1": false,
	} {
		inBubble(t, func(t *testing.T) {
			n := &network{nodes: map[string]func(*server){addr: saying(0, welcomeTo(1, nodeID), viewAt(1, addr))}}
			cfg := Config{Seeds: []string{"127.0.0.1:2", addr}, Token: "secret", Connect: n.connect}
			_, took, err := n.dial(t, cfg)
			asked := Ask(t.Context(), cfg, addr, &wire.Request{Op: wire.OpStatus}, nil)
			if loopback && (err != nil || asked != nil) {
				t.Errorf("%s: got %v and %v", addr, err, asked)
			}
			if !loopback && (!isCleartextRefusal(err) || !isCleartextRefusal(asked) || took > 0 || len(n.dialed) > 0) {
				t.Errorf("%s: got %v and %v after %v, and it dialled %q", addr, err, asked, took, n.dialed)
			}
		})
	}
}

func TestTLSOrNoTokenOrInsecureAllowsAnyAddress(t *testing.T) {
	for _, cfg := range []Config{{}, {Token: "secret", Insecure: true}, {Token: "secret", TLS: new(tls.Config)}} {
		inBubble(t, func(t *testing.T) {
			n := &network{nodes: map[string]func(*server){nodeAddr: saying(0, &welcome, loneView())}}
			cfg.Seeds = []string{nodeAddr}
			if _, _, err := n.dial(t, cfg); err != nil {
				t.Errorf("%+v: %v", cfg, err)
			}
		})
	}
}

func TestATokenGoesInClearToNoAddressOfAViewNorThroughAHop(t *testing.T) {
	// The seed is either some other node, or the primary under another address.
	for seed, refused := range map[view.NodeID]bool{nodeID + 1: true, nodeID: false} {
		inBubble(t, func(t *testing.T) {
			n := &network{nodes: map[string]func(*server){"127.0.0.1:1": saying(0, welcomeTo(1, seed), loneView())}}
			l, _, err := n.dial(t, Config{Seeds: []string{"127.0.0.1:1"}, Token: "secret"})
			if err != nil {
				t.Fatal(err)
			}
			start := time.Now()
			_, err = l.Do(t.Context(), waitingRead())
			if refused != isCleartextRefusal(err) || !refused && err != nil || time.Since(start) > 0 {
				t.Errorf("got %v after %v", err, time.Since(start))
			}
			if n.dials(nodeAddr) > 0 {
				t.Errorf("it dialled %q", n.dialed)
			}
		})
	}
}

func TestACallInProgressDoesNotFollowItsPrimaryBeyondLoopback(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := &network{nodes: map[string]func(*server){"127.0.0.1:1": saying(0, welcomeTo(1, nodeID+1), loneView())}}
		l := Open(Config{Seeds: []string{"127.0.0.1:1"}, Token: "secret", Connect: n.connect})
		defer l.Close()
		if _, err := l.Do(t.Context(), waitingRead()); !mentions(err, "--insecure") || n.dials(nodeAddr) > 0 {
			t.Errorf("got %v, and it dialled %q", err, n.dialed)
		}
	})
}
