package frameconn

import (
	"io"
	"net"
)

// Stream reads and writes a connection as cheaply as NewReader and Writer do, for a
// protocol that has no frames. Each direction is for one goroutine at a time.
type Stream struct {
	io.Reader
	conn   net.Conn
	direct *direct
}

// NewStream returns a Stream that keeps to conn's deadlines.
func NewStream(conn net.Conn) *Stream {
	return &Stream{Reader: NewReader(conn), conn: conn, direct: newDirectWriter(conn)}
}

func (s *Stream) Write(b []byte) (n int, err error) {
	if s.direct != nil && len(b) > 0 {
		n = s.direct.write(b)
	}
	if n == len(b) {
		return n, nil
	}
	rest, err := s.conn.Write(b[n:])
	return n + rest, err
}
