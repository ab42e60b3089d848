package driver

import (
	"context"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Done is closed when the incarnation should end, which Close then does.
func (h *Driver) Done() <-chan struct{} { return h.done }

// Err says why Done was closed: the server's ExitReason, or a failure.
func (h *Driver) Err() error { return h.err }

func (h *Driver) end(err error) {
	h.ended.Do(func() {
		h.err = err
		close(h.done)
	})
}

func (h *Driver) checkExit() {
	if err := h.server.ExitReason(); err != nil {
		h.end(err)
	}
}

// HandOver passes on the manager's leadership and then the buckets, so that the
// node's end delays nobody. It gives up if the manager does not answer.
func (h *Driver) HandOver() {
	var managed bool
	var timeout time.Duration
	h.locked(func() { managed, timeout = h.server.Managed(), h.server.View().Settings.FailureTimeout })
	if !managed {
		return
	}
	ctx, cancel := context.WithTimeout(h.life, 4*timeout)
	defer cancel()
	h.manager.resign(ctx)
	h.locked(h.server.Stop)
	select {
	case <-h.done:
	case <-ctx.Done():
	}
}

// Close says goodbye to the clients, writes what is left, and stops everything.
// It reports a failure of the disk, even one that Err has reported.
func (h *Driver) Close() error {
	reason := "it is stopping"
	select {
	case <-h.done:
		if errors.Is(h.err, server.ErrKilled) {
			reason = "it was killed"
		}
	default:
	}
	h.dismissClients(wire.Notice{Goodbye: true, Reason: h.cfg.Server.Addr + " says goodbye: " + reason})
	h.stop()
	err := h.manager.close()
	h.mesh.Close()
	h.workers.Wait()

	h.mu.Lock()
	h.closed = true
	h.server.Close()
	h.server.WriteBehind()
	h.commit()
	v, complete := h.server.View(), !h.server.Unwritten()
	h.mu.Unlock()
	h.workers.Wait()
	if h.diskErr != nil {
		_ = h.disk.Close(false) // it would only repeat the failure
		return errors.Join(h.diskErr, err)
	}
	return errors.Join(err, h.cfg.Dir.SaveView(v), h.disk.Close(complete))
}
