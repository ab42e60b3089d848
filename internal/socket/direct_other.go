//go:build !unix

package socket

import "net"

// direct is not available here, so every write is made by a goroutine.
type direct struct{}

func newDirect(net.Conn) *direct { return nil }

func (*direct) write([]byte) int { return 0 }
