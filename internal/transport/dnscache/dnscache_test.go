package dnscache

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// mock is a resolver with one answer for every name, and a network with no sockets.
type mock struct {
	mu      sync.Mutex
	delay   time.Duration
	answer  string
	err     error
	lookups int
}

func (m *mock) set(delay time.Duration, answer string, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.delay, m.answer, m.err = delay, answer, err
}

func (m *mock) LookupNetIP(context.Context, string, string) (addrs []netip.Addr, _ error) {
	m.mu.Lock()
	m.lookups++
	delay, answer, err := m.delay, m.answer, m.err
	m.mu.Unlock()
	time.Sleep(delay)
	for ip := range strings.FieldsSeq(answer) {
		addrs = append(addrs, netip.MustParseAddr(ip))
	}
	return addrs, err
}

type dialled struct {
	net.Conn
	addr string
}

const silent, refusing = "192.0.2.98", "192.0.2.99"

func connect(ctx context.Context, _, addr string) (net.Conn, error) {
	switch addr {
	case silent + ":1":
		<-ctx.Done()
		return nil, ctx.Err()
	case refusing + ":1":
		return nil, syscall.ECONNREFUSED
	}
	return dialled{addr: addr}, nil
}

// scenario runs with a dial that has a second, as a node's does.
func scenario(t *testing.T, run func(m *mock, c *Cache, want func(outcome string, within time.Duration))) {
	synctest.Test(t, func(t *testing.T) {
		m := new(mock)
		c := New(m)
		run(m, c, func(want string, within time.Duration) {
			t.Helper()
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			start := time.Now()
			conn, err := c.Dial(ctx, "node.test:1", connect)
			var got string
			if err != nil {
				got = err.Error()
			} else {
				got = conn.(dialled).addr
			}
			took := time.Since(start)
			if !strings.Contains(got, want) || took > within {
				t.Errorf("got %q after %v, want %q within %v", got, took, want, within)
			}
		})
		time.Sleep(time.Minute) // for the last lookup
	})
}

func TestASlowResolverDelaysOnlyTheFirstDials(t *testing.T) {
	scenario(t, func(m *mock, _ *Cache, want func(string, time.Duration)) {
		m.set(5*time.Second-1, "192.0.2.1", nil)
		for range 4 {
			want("DNS has not yet answered for node.test", time.Second)
		}
		want("192.0.2.1:1", time.Second)
		if m.lookups != 1 {
			t.Errorf("five dials made %d lookups", m.lookups)
		}
		time.Sleep(time.Hour)
		m.set(5*time.Second, "192.0.2.2", nil)
		want("192.0.2.1:1", grace)
		want("192.0.2.1:1", 0)
		time.Sleep(5 * time.Second)
		want("192.0.2.2:1", 0)
	})
}

func TestAWarmNameNeverWaits(t *testing.T) {
	scenario(t, func(m *mock, c *Cache, want func(string, time.Duration)) {
		m.set(5*time.Second, "192.0.2.1", nil)
		for range 20 {
			c.Warm("node.test:1")
			c.Warm("192.0.2.7:1")
			time.Sleep(time.Second)
		}
		if m.lookups != 1 {
			t.Errorf("warming made %d lookups", m.lookups)
		}
		want("192.0.2.1:1", grace)
	})
}

func TestAQuickResolverIsFollowedAndABrokenOneIsNot(t *testing.T) {
	scenario(t, func(m *mock, _ *Cache, want func(string, time.Duration)) {
		for _, step := range []struct {
			answer string
			err    error
			want   string
		}{
			{"192.0.2.1", nil, "192.0.2.1:1"},
			{"2001:db8::2", nil, "[2001:db8::2]:1"},
			{"", errors.New("server misbehaving"), "[2001:db8::2]:1"},
			{"", &net.DNSError{Err: "no such host", IsNotFound: true}, "no such host"},
			{"192.0.2.3", nil, "192.0.2.3:1"},
		} {
			m.set(time.Millisecond, step.answer, step.err)
			want(step.want, time.Millisecond)
			time.Sleep(freshFor)
		}
	})
}

func TestEveryAddressOfANameIsTried(t *testing.T) {
	scenario(t, func(m *mock, _ *Cache, want func(string, time.Duration)) {
		m.set(0, silent+" "+refusing+" 192.0.2.1", nil)
		want("192.0.2.1:1", headStart)
		time.Sleep(freshFor)
		m.set(0, refusing, nil)
		want(syscall.ECONNREFUSED.Error(), 0)
	})
}
