package rpc

import (
	"context"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// Local is a node in the link's own process, which the link reaches with no socket
// and no encoding.
type Local struct {
	Addr string
	// Open makes a connection, or says why the node cannot take one.
	Open func() (LocalConn, error)
}

// LocalConn is a connection to a Local node.
type LocalConn interface {
	// Serve passes the node's messages to receive, the first being a Welcome. It
	// returns when ctx ends or the node hangs up.
	Serve(ctx context.Context, receive func([]wire.Message)) error
	// Submit takes the link's messages, each a *Compiled or a *wire.Ping.
	Submit([]wire.Message)
}

// Compiled is a request that has been admitted, with its template. The node may
// keep and change it.
type Compiled struct {
	wire.Request
	Template *tuplecodec.Template
}

func (l *Link) isLocal(addr string) bool { return l.cfg.Local != nil && l.cfg.Local.Addr == addr }

func (l *Link) serveLocal(ctx context.Context, c *conn) error {
	node, err := l.cfg.Local.Open()
	if err != nil {
		return err
	}
	ctx, hangup := context.WithCancelCause(ctx)
	defer hangup(nil)
	return node.Serve(ctx, func(batch []wire.Message) {
		if welcome, ok := batch[0].(*wire.Welcome); ok {
			if err := l.connected(c, welcome, frameconn.NewPipe(node.Submit)); err != nil {
				hangup(err)
			}
			batch = batch[1:]
		}
		if ctx.Err() == nil {
			l.receive(c, batch)
		}
	})
}

// forLocal returns a message that the node may keep, since the caller will use m again.
func forLocal(m wire.Message, call *forwarded) wire.Message {
	r, ok := m.(*wire.Request)
	if !ok {
		return m
	}
	compiled := &Compiled{Request: *r}
	compiled.Tuples = slices.Clone(r.Tuples)
	if call != nil {
		compiled.Template = call.template
	}
	return compiled
}
