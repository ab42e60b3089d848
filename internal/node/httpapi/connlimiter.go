package httpapi

import (
	"context"
	"net"
	"net/http"
	"sync/atomic"

	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	maxConns = 10_000
	// maxTurnedAway further connections are told why they are refused. Any beyond
	// them are just closed.
	maxTurnedAway = 1_000
)

var errTooManyConns = wire.Errorf(wire.Unavailable, "this node has %d HTTP connections, which is the limit; try another", maxConns)

// connLimiter counts connections. Only newcomers meet the limit: those already inside
// are served as before.
type connLimiter struct{ open atomic.Int64 }

// refusalKey finds, in a connection's context, why it is being turned away.
type refusalKey struct{}

func (l *connLimiter) enter(ctx context.Context, conn net.Conn) context.Context {
	n := l.open.Add(1)
	if n > maxConns+maxTurnedAway {
		conn.Close()
	}
	if n > maxConns {
		return context.WithValue(ctx, refusalKey{}, errTooManyConns)
	}
	// The port may have a reason of its own, such as a lack of file descriptors.
	port, ok := conn.(interface{ Refusal() *wire.Error })
	if ok && port.Refusal() != nil {
		return context.WithValue(ctx, refusalKey{}, wire.Errorf(wire.Unavailable, "%v", port.Refusal()))
	}
	return ctx
}

func (l *connLimiter) leave(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		l.open.Add(-1)
	}
}

// checkConn ends a connection that is being turned away after its first request. That
// may still be a probe or a scrape: a node at its limit is not dead, and must be able
// to show why it refuses.
func checkConn(w http.ResponseWriter, r *http.Request) error {
	err, refused := r.Context().Value(refusalKey{}).(*wire.Error)
	if !refused {
		return nil
	}
	w.Header().Set("Connection", "close")
	if r.URL.Path == "/healthz" || r.URL.Path == "/metrics" {
		return nil
	}
	return err
}
