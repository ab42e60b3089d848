package client

import (
	"context"
	"net"
	"time"
)

// WithConnect lets a test stand between a client and its servers.
func WithConnect(connect func(context.Context, string) (net.Conn, error)) Option {
	return Option{func(c *settings) { c.Connect = connect }}
}

// WithClock replaces the clock by which leases are counted.
func WithClock(now func() time.Duration) Option {
	return Option{func(c *settings) { c.now = now }}
}

// PageSize is the most matches in one page.
const PageSize = pageSize
