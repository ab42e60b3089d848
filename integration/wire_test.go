//go:build unix

package integration

import (
	"net"
	"testing"
	"time"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/tuplespace"
)

// session is a bare connection to one node, with no routing and no retries.
type session struct {
	t      *testing.T
	conn   *net.TCPConn
	frames *wire.Reader
}

func connect(t *testing.T, n *testcluster.Node) *session {
	t.Helper()
	conn, err := net.DialTimeout("tcp", n.Addr, testcluster.Timeout)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(2*testcluster.Timeout)))
	s := &session{t: t, conn: conn.(*net.TCPConn), frames: wire.NewReader(conn, 4096)}
	s.frames.Limit = wire.MaxClientFrame
	return s
}

func (s *session) send(b ...byte) {
	s.t.Helper()
	_, err := s.conn.Write(b)
	must(s.t, err)
}

func (s *session) greet() *session {
	s.t.Helper()
	s.send(wire.TagClient)
	_, err := frameconn.Greet(s.conn, s.frames, wire.NewHello())
	must(s.t, err)
	return s
}

// next skips to the next message of a type.
func next[M wire.Message](s *session) M {
	s.t.Helper()
	for {
		m, err := s.frames.Read()
		must(s.t, err)
		if m, ok := m.(M); ok {
			return m
		}
	}
}

// reader asks one node for the oldest tuple of a space, by the view that the
// node had when they met. A client would know better, and so hide a stale answer.
type reader struct {
	*session
	request wire.Request
}

func newReader(t *testing.T, n *testcluster.Node, space string) *reader {
	t.Helper()
	s := connect(t, n).greet()
	return &reader{s, wire.Request{
		Op: wire.OpRd, View: next[*wire.NewView](s).View.Number, Space: space, Template: tuplecodec.AppendMatcher(nil, tuplecodec.Rest),
	}}
}

func (r *reader) ask() {
	r.t.Helper()
	r.request.ID++
	r.send(wire.Frame(&r.request)...)
}

// answer returns the tuple in the text form, or else the code.
func (r *reader) answer() string {
	r.t.Helper()
	var result wire.Result
	must(r.t, codec.Decode(next[*wire.Reply](r.session).Result, &result))
	if result.Code != wire.OK {
		return result.Code.String()
	}
	var tuple tuplespace.Tuple
	must(r.t, tuple.UnmarshalBinary(result.Matches[0].Tuple))
	return tuple.String()
}
