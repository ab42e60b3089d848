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

// door counts connections. Only newcomers meet the limit: those already inside
// are served as before.
type door struct{ open atomic.Int64 }

type turnedAwayKey struct{}

func (d *door) enter(ctx context.Context, conn net.Conn) context.Context {
	n := d.open.Add(1)
	if n > maxConns+maxTurnedAway {
		conn.Close()
	}
	if n > maxConns {
		return context.WithValue(ctx, turnedAwayKey{}, true)
	}
	return ctx
}

func (d *door) leave(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		d.open.Add(-1)
	}
}

func checkDoor(w http.ResponseWriter, r *http.Request) error {
	if r.Context().Value(turnedAwayKey{}) == nil {
		return nil
	}
	w.Header().Set("Connection", "close")
	return errTooManyConns
}
