package dnscache

import (
	"cmp"
	"context"
	"net"
	"time"
)

// headStart is how long one of a name's addresses is tried before the next is too.
const headStart = 250 * time.Millisecond

// DialFunc is a net.Dialer's DialContext.
type DialFunc func(ctx context.Context, network, addr string) (net.Conn, error)

// Dial connects by TCP to HOST:PORT. It gives dial no name to look up.
func (c *Cache) Dial(ctx context.Context, addr string, dial DialFunc) (net.Conn, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil || !isName(host) {
		return dial(ctx, "tcp", addr)
	}
	ips, err := c.lookup(ctx, host)
	if err != nil {
		return nil, err
	}
	addrs := make([]string, len(ips))
	for i, ip := range ips {
		addrs[i] = net.JoinHostPort(ip.Unmap().String(), port)
	}
	return race(ctx, addrs, dial)
}

// race returns the first connection that is made, or else the first error. An
// address that drops packets, as a broken IPv6 route does, must not use up the time.
func race(ctx context.Context, addrs []string, dial DialFunc) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type attempt struct {
		conn net.Conn
		err  error
	}
	attempts, decided := make(chan attempt), make(chan struct{})
	defer close(decided)
	try := func(addr string) {
		conn, err := dial(ctx, "tcp", addr)
		select {
		case attempts <- attempt{conn, err}:
		case <-decided:
			if err == nil {
				conn.Close()
			}
		}
	}
	var firstErr error
	for started, failed := 0, 0; failed < len(addrs); {
		var next <-chan time.Time
		if started < len(addrs) {
			go try(addrs[started])
			started++
			next = time.After(headStart)
		}
		select {
		case <-next:
		case a := <-attempts:
			if a.err == nil {
				return a.conn, nil
			}
			firstErr = cmp.Or(firstErr, a.err)
			failed++
		}
	}
	return nil, firstErr
}
