package httpapi

import (
	"errors"
	"io"
	"net/http"
	"os"
	"sync/atomic"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// Limits on bodies.
const (
	// maxBody leaves room for a full request in base64.
	maxBody = 2 * wire.MaxRequestBytes
	// The bodies in a node share maxBodies, but for the first freeBody bytes of
	// each. So large senders cannot crowd small ones out.
	maxBodies = 8 * maxBody
	freeBody  = 64 << 10
)

var (
	errBodyTooLarge = wire.Errorf(wire.TooLarge, "the body is larger than the limit of %d MiB", maxBody>>20)
	errBodiesFull   = wire.Errorf(wire.Unavailable, "this node is receiving %d MiB of large bodies, which is the limit; try again", maxBodies>>20)
)

// budget counts the bytes of bodies that a node holds.
type budget struct{ used atomic.Int64 }

// meter charges a body to the budget as it arrives, and never on its sender's word.
type meter struct {
	from          io.Reader
	budget        *budget
	size, charged int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.from.Read(p)
	if m.size += int64(n); m.size > maxBody {
		return n, errBodyTooLarge
	}
	if due := m.size - freeBody - m.charged; due > 0 {
		m.charged += due
		if m.budget.used.Add(due) > maxBodies {
			return n, errBodiesFull
		}
	}
	return n, err
}

func (m *meter) release() { m.budget.used.Add(-m.charged) }

func (m *meter) readAll(declared int64) ([]byte, error) {
	if declared > maxBody {
		return nil, errBodyTooLarge
	}
	raw, err := io.ReadAll(m)
	switch {
	case err == nil || codeOf(err) != wire.OK:
		return raw, err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, &refusal{http.StatusRequestTimeout, "too_slow", "the request did not arrive within " + requestTimeout.String()}
	}
	return nil, invalid("the body could not be read: %v", err)
}
