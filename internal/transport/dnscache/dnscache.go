// Package dnscache dials host names without waiting for a slow resolver. It keeps
// each name's last answer, serves that at once, and refreshes it in the background.
// A dial has about a second and an election less, while one lost DNS packet costs
// five. It knows nothing of what connections carry.
package dnscache

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// freshFor is the age at which a dial refreshes an answer. It is short,
	// because a node in a container comes back at a new address.
	freshFor = time.Second
	// warmFor is the age at which Warm refreshes one.
	warmFor = 30 * time.Second
	// grace is how long a refresh is waited for, so that a quick resolver's old
	// answers are never used.
	grace = 20 * time.Millisecond
	// lookupTimeout bounds a lookup, which outlives the dial that began it.
	lookupTimeout = 30 * time.Second
	// maxHosts is how many names are remembered.
	maxHosts = 4096
)

// Resolver is the part of a net.Resolver that a Cache uses.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Cache is safe for concurrent use.
type Cache struct {
	resolver Resolver

	mu    sync.Mutex
	hosts map[string]*entry
}

type entry struct {
	addrs []netip.Addr
	err   error // of the last lookup, if there are no addrs
	// asked is when the last lookup began, and answered when one last ended.
	asked, answered time.Time
	// pending is closed when the lookup in progress ends, and is nil if there is none.
	pending chan struct{}
}

// New returns an empty cache.
func New(resolver Resolver) *Cache {
	return &Cache{resolver: resolver, hosts: map[string]*entry{}}
}

// Warm looks up the host of an address in the background, so that even the first
// dial of it need not wait.
func (c *Cache) Warm(addr string) {
	host, _, err := net.SplitHostPort(addr)
	if err == nil && isName(host) {
		c.refresh(host, warmFor)
	}
}

func isName(host string) bool {
	_, err := netip.ParseAddr(host)
	return host != "" && err != nil
}

// lookup returns a name's addresses. Only a name that has none yet waits for the
// resolver, and if ctx ends first the answer is kept for the next call.
func (c *Cache) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	e, before := c.refresh(host, freshFor)
	if before.pending == nil {
		return before.addrs, before.err
	}
	var stale <-chan time.Time
	if len(before.addrs) > 0 {
		stale = time.After(grace - time.Since(before.asked))
	}
	select {
	case <-before.pending:
		c.mu.Lock()
		defer c.mu.Unlock()
		return e.addrs, e.err
	case <-stale:
		return before.addrs, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("DNS has not yet answered for %s: %w", host, ctx.Err())
	}
}

// refresh starts a lookup unless one is under way or the answer is younger than
// maxAge. It returns the host's entry, and a copy that needs no lock.
func (c *Cache) refresh(host string, maxAge time.Duration) (*entry, entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.hosts[host]
	if e == nil {
		if len(c.hosts) >= maxHosts {
			clear(c.hosts)
		}
		e = new(entry)
		c.hosts[host] = e
	}
	if e.pending == nil && time.Since(e.answered) >= maxAge {
		e.pending, e.asked = make(chan struct{}), time.Now()
		go c.resolve(host, e)
	}
	return e, *e
}

func (c *Cache) resolve(host string, e *entry) {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	addrs, err := c.resolver.LookupNetIP(ctx, "ip", host)
	if err == nil && len(addrs) == 0 {
		err = &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	// A resolver that is in trouble says nothing of the name, so the old answer stands.
	dnsErr, ok := errors.AsType[*net.DNSError](err)
	if err == nil || len(e.addrs) == 0 || ok && dnsErr.IsNotFound {
		e.addrs, e.err = addrs, err
	}
	close(e.pending)
	e.pending, e.answered = nil, time.Now()
}
