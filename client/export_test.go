package client

import (
	"context"
	"net"

	"tuplespace.example/tsd/internal/rpc"
)

// WithConnect lets a test stand between a client and its servers.
func WithConnect(connect func(context.Context, string) (net.Conn, error)) Option {
	return Option{func(c *rpc.Config) { c.Connect = connect }}
}

// PageSize is the most matches in one page.
const PageSize = pageSize
