package discovery

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// A host is a port with an agent behind it.
type host struct {
	*Agent
	port net.Listener
	addr string
}

func newHosts(t testing.TB, ip string, n int) (hosts []*host, addrs []string) {
	for range n {
		port, err := net.Listen("tcp", ip+":0")
		must(t, err)
		t.Cleanup(func() { port.Close() })
		hosts, addrs = append(hosts, &host{port: port, addr: port.Addr().String()}), append(addrs, port.Addr().String())
	}
	return hosts, addrs
}

func (h *host) start(t testing.TB, c Config) {
	c.Addr, c.CanFound = h.addr, true
	c.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", addr)
	}
	var err error
	h.Agent, err = Start(c)
	must(t, err)
	t.Cleanup(func() { h.Close() })
	go func() {
		for conn, err := h.port.Accept(); err == nil; conn, err = h.port.Accept() {
			go h.Serve(conn)
		}
	}()
}

const testCluster = 1<<63 + 5

// form acts on every host's outcome, and returns the addresses of the founders.
func form(t testing.TB, hosts ...*host) (founders []string) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	var wg sync.WaitGroup
	var mu sync.Mutex
	for _, h := range hosts {
		wg.Go(func() {
			o, err := h.Wait(ctx)
			if err != nil || !o.Found && (o.Cluster != testCluster || len(o.Addrs) == 0) {
				t.Errorf("%s: %+v, %v", h.addr, o, err)
			}
			h.Formed(testCluster, nil)
			mu.Lock()
			defer mu.Unlock()
			if o.Found {
				founders = append(founders, h.addr)
			}
		})
	}
	wg.Wait()
	return founders
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for end := time.Now().Add(20 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func TestSeedsUnderAnySpellingFormOneCluster(t *testing.T) {
	hosts, addrs := newHosts(t, "127.0.0.1", 3)
	seeds := slices.Clone(addrs)
	for _, addr := range addrs {
		seeds = append(seeds, strings.Replace(addr, "127.0.0.1", "[::ffff:127.0.0.1]", 1))
	}
	for _, h := range hosts {
		h.start(t, Config{Seeds: seeds, Expect: 3, Dir: t.TempDir()})
	}
	got, want := form(t, hosts...), slices.MinFunc(addrs, compareAddrs)
	if !slices.Equal(got, []string{want}) {
		t.Errorf("%v founded a cluster, want %s", got, want)
	}
	for _, h := range hosts {
		if left, err := os.ReadDir(h.config.Dir); err != nil || len(left) > 0 {
			t.Errorf("%s left %v, %v", h.addr, left, err)
		}
	}
}

func TestAFreshNodeLearnsItsSeedsCluster(t *testing.T) {
	hosts, addrs := newHosts(t, "127.0.0.1", 2)
	hosts[0].start(t, Config{})
	hosts[0].Formed(7, func() []string { return append(hosts[0].Heard(), "127.0.0.1:1", "no address", addrs[0]) })
	hosts[1].start(t, Config{Seeds: addrs, Expect: 1})
	for range 2 {
		o, err := hosts[1].Wait(t.Context())
		if err != nil || o.Found || o.Cluster != 7 || !slices.Equal(o.Addrs, []string{addrs[0], "127.0.0.1:1"}) {
			t.Fatalf("got %+v, %v", o, err)
		}
	}
}

func TestWaitSaysWhyItEnded(t *testing.T) {
	hosts, _ := newHosts(t, "127.0.0.1", 1)
	h := hosts[0]
	h.start(t, Config{Expect: 3})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := h.Wait(ctx); !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), "1 of the expected 3") {
		t.Errorf("cancelled: got %v", err)
	}
	go h.Close()
	if _, err := h.Wait(t.Context()); !errors.Is(err, ErrClosed) {
		t.Errorf("closed: got %v", err)
	}
}

// pair returns a leader and a follower that expect each other.
func pair(t *testing.T, dir string) (leader, follower *host) {
	hosts, addrs := newHosts(t, "127.0.0.1", 2)
	slices.SortFunc(hosts, func(a, b *host) int { return compareAddrs(a.addr, b.addr) })
	hosts[0].start(t, Config{Seeds: addrs, Expect: 2})
	hosts[1].start(t, Config{Seeds: addrs, Expect: 2, Dir: dir})
	hosts[0].run((*Machine).Seek)
	hosts[1].run((*Machine).Seek)
	return hosts[0], hosts[1]
}

func TestAPledgeIsOnDiskBeforeTheClusterIsFounded(t *testing.T) {
	dir := t.TempDir()
	leader, follower := pair(t, dir)
	if o, err := leader.Wait(t.Context()); err != nil || !o.Found || !slices.Equal(o.Addrs, []string{follower.addr}) {
		t.Fatalf("got %+v, %v", o, err)
	}
	must(t, follower.Close())
	hosts, _ := newHosts(t, "127.0.0.1", 1)
	hosts[0].start(t, Config{Expect: 1, Dir: dir})
	hosts[0].run((*Machine).Seek)
	leader.Formed(testCluster, nil)
	founders := form(t, hosts[0])
	if founders != nil {
		t.Errorf("after a restart at a new address, %v founded another cluster", founders)
	}
}

func TestAPledgeThatCannotBeSavedIsNotSent(t *testing.T) {
	leader, follower := pair(t, filepath.Join(t.TempDir(), "absent"))
	if _, err := follower.Wait(t.Context()); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	eventually(t, "the leader to give up its ballot", func() (alone bool) {
		leader.run(func(m *Machine) { alone = strings.Contains(m.Waiting(), "1 of") })
		return alone
	})
}

func TestServeHangsUpOnNonsense(t *testing.T) {
	hosts, addrs := newHosts(t, "127.0.0.1", 1)
	hosts[0].start(t, Config{})
	for _, text := range []string{"GET / HTTP/1.1\n", strings.Repeat("x", maxMessage)} {
		conn, err := net.Dial("tcp", addrs[0])
		must(t, err)
		defer conn.Close()
		must(t, conn.SetDeadline(time.Now().Add(3*linkLife/2)))
		_, err = conn.Write([]byte(text))
		must(t, err)
		if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("after %.20q: got %v", text, err)
		}
	}
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, pledgeName), []byte(`{"v":2,"leader":"a:1","ballot":1}`), 0o600))
	const self = "127.0.0.1:1"
	for want, c := range map[string]Config{
		"HOST:PORT":    {Addr: self, Seeds: []string{"a"}},
		"cannot reach": {Addr: "0.0.0.0:1", Seeds: []string{self}},
		"--expect":     {Addr: self, Expect: -1},
		"--join":       {Addr: self, Seeds: slices.Repeat([]string{self}, maxNodes+1)},
		"newer tsd":    {Addr: self, Dir: dir},
	} {
		if _, err := Start(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := (Config{Addr: self, Name: "\xff"}).Check(); err == nil {
		t.Error("a name that is not UTF-8 passed")
	}
}

func BenchmarkFormCluster(b *testing.B) {
	for _, n := range []int{3, 13} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				hosts, addrs := newHosts(b, "127.0.0.1", n)
				for _, h := range hosts {
					h.start(b, Config{Seeds: addrs, Expect: n, Dir: b.TempDir()})
				}
				form(b, hosts...)
				for _, h := range hosts {
					h.Close()
					h.port.Close()
				}
			}
		})
	}
}
