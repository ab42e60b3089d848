//go:build !linux

package frameconn

import (
	"io"
	"net"
)

// direct is not available here, so every write is made by a goroutine.
type direct struct{}

func newDirectWriter(net.Conn) *direct { return nil }

func (*direct) write([]byte) int { return 0 }

// NewReader returns the cheapest way to read conn from one goroutine.
func NewReader(conn net.Conn) io.Reader { return conn }
