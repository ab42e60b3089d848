package frameconn

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func tcpPair() (near, far net.Conn) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return must(net.Dial("tcp", l.Addr().String())), must(l.Accept())
}

func TestSendersNeverWaitForTheReaderAndTheirFramesKeepTheirOrder(t *testing.T) {
	const senders, each = 4, 200
	for _, pair := range []func() (net.Conn, net.Conn){tcpPair, net.Pipe} {
		near, far := pair()
		defer near.Close()
		defer far.Close()
		_ = far.SetDeadline(time.Now().Add(time.Minute))
		w, padding := NewWriter(near, wire.NewestVersion), make([]byte, 32<<10)
		var sending sync.WaitGroup
		for id := range uint64(senders) {
			sending.Go(func() {
				for n := range uint64(each) {
					w.Send(&wire.Reply{ID: id, Committed: n, Result: padding})
					[]func(){w.Flush, w.FlushSoon}[id%2]()
				}
			})
		}
		sending.Wait()

		r := wire.NewReader(far, 4096)
		r.Limit = wire.MaxClientFrame
		var next [senders]uint64
		for range senders * each {
			m := must(r.Read()).(*wire.Reply)
			if m.Committed != next[m.ID] {
				t.Fatalf("got frame %d of sender %d, want %d", m.Committed, m.ID, next[m.ID])
			}
			next[m.ID]++
		}
		w.Wait(0)
	}
}

func TestAConnectionThatFallsTooFarBehindIsClosed(t *testing.T) {
	near, far := net.Pipe()
	_ = far.SetDeadline(time.Now().Add(time.Minute))
	w := NewWriter(near, wire.NewestVersion)
	w.queue.frames = make([]byte, MaxBacklog, MaxBacklog+64)
	w.Send(&wire.Ping{})
	w.Flush()
	w.Wait(0)
	got, err := io.ReadAll(far)
	if len(got) > 0 || err != nil {
		t.Errorf("read %d bytes, and %v", len(got), err)
	}
}
