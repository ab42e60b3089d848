package rpc

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func codeOf(err error) wire.Code {
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		return refusal.Code
	}
	return wire.OK
}

const (
	nodeID   = 7
	nodeAddr = "node.invalid:1" // no test dials it
)

var welcome = wire.Welcome{Version: wire.NewestVersion, Cluster: 1, Node: nodeID}

// loneView is that of a cluster of one node, with one bucket.
func loneView() *wire.NewView {
	v := view.Genesis(1, view.Settings{Buckets: 1, FailureTimeout: time.Second}, view.Node{ID: nodeID, Addr: nodeAddr})
	only := []view.NodeID{nodeID}
	v.Buckets[0] = view.Placement{Since: 1, Primary: nodeID, Members: only, Holders: only}
	return &wire.NewView{View: v}
}

func replyTo(r *wire.Request, result wire.Result) *wire.Reply {
	return &wire.Reply{ID: r.ID, Result: result.Encode()}
}

// server is the far end of one connection, which a test plays.
type server struct {
	net.Conn
	reader *wire.Reader
	hello  *wire.Hello
}

// stage hands a test the far end of each connection that a link makes.
type stage chan *server

func (s stage) connect(context.Context, string) (net.Conn, error) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	near, far := must(net.Dial("tcp", listener.Addr().String())), must(listener.Accept())
	_ = far.SetDeadline(time.Now().Add(time.Minute))
	select {
	case s <- &server{Conn: far, reader: wire.NewReader(far, 4096)}:
	default:
		far.Close()
	}
	return near, nil
}

// accept welcomes the next connection, and sends it the view.
func (s stage) accept(t *testing.T) *server {
	far := <-s
	t.Cleanup(func() { far.Close() })
	far.hello = must(far.reader.Read()).(*wire.Hello)
	far.reader.Limit = wire.MaxClientFrame
	far.reader.SetVersion(wire.NewestVersion)
	far.send(&welcome, loneView())
	return far
}

func (s *server) send(messages ...wire.Message) {
	for _, m := range messages {
		must(s.Write(wire.Frame(m)))
	}
}

// request returns the next request, and answers the pings before it.
func (s *server) request() *wire.Request {
	for {
		if r, ok := must(s.reader.Read()).(*wire.Request); ok {
			return r
		}
		_, _ = s.Write(wire.Frame(&wire.Notice{}))
	}
}

type outcome struct {
	wire.Result
	err error
}

func start(call func() (wire.Result, error)) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		result, err := call()
		done <- outcome{result, err}
	}()
	return done
}

func waitingRead() *wire.Request {
	return &wire.Request{Op: wire.OpRd, Mode: wire.Wait, Space: "jobs", Template: []byte{1}}
}
