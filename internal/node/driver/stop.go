package driver

import (
	"context"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Done is closed when the incarnation should end, which Close then does.
func (d *Driver) Done() <-chan struct{} { return d.done }

// Err says why Done was closed: the server's ExitReason, or a failure.
func (d *Driver) Err() error { return d.err }

func (d *Driver) end(err error) {
	d.ended.Do(func() {
		d.err = err
		close(d.done)
	})
}

func (d *Driver) checkExit() {
	if err := d.server.ExitReason(); err != nil {
		d.end(err)
	}
}

// HandOver passes on the manager's leadership and then the buckets, so that the
// node's end delays nobody. It gives up if the manager does not answer.
func (d *Driver) HandOver() {
	var managed bool
	var timeout time.Duration
	d.locked(func() { managed, timeout = d.server.Managed(), d.server.View().Settings.FailureTimeout })
	if !managed {
		return
	}
	ctx, cancel := context.WithTimeout(d.life, 4*timeout)
	defer cancel()
	d.manager.Load().resign(ctx)
	d.locked(d.server.Stop)
	select {
	case <-d.done:
	case <-ctx.Done():
	}
}

// Close says goodbye to the clients, writes what is left, and stops everything.
// It reports a failure of the disk, even one that Err has reported.
func (d *Driver) Close() error {
	reason := "it is stopping"
	select {
	case <-d.done:
		if errors.Is(d.err, server.ErrKilled) {
			reason = "it was killed"
		}
	default:
	}
	d.dismissClients(wire.Notice{Goodbye: true, Reason: d.cfg.Server.Addr + " says goodbye: " + reason})
	d.stop()
	d.mesh.Close()
	d.workers.Wait()
	err := d.managerErr

	d.mu.Lock()
	d.closed = true
	d.server.Close()
	d.server.WriteBehind()
	d.commit()
	v, complete := d.server.View(), !d.server.Unwritten()
	d.mu.Unlock()
	d.workers.Wait()
	if d.diskErr != nil {
		_ = d.disk.Close(false) // it would only repeat the failure
		return errors.Join(d.diskErr, err)
	}
	return errors.Join(err, d.cfg.Dir.SaveView(v), d.disk.Close(complete))
}
