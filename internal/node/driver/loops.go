package driver

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/uptime"
)

// sleep reports false if the driver closes first.
func (d *Driver) sleep(timer *time.Timer, length time.Duration) bool {
	timer.Reset(length)
	select {
	case <-timer.C:
		return true
	case <-d.life.Done():
		return false
	}
}

func (d *Driver) await(s signal) bool {
	select {
	case <-s:
		return true
	case <-d.life.Done():
		return false
	}
}

// tick sleeps between ticks rather than keep a schedule. So they never come
// faster than real time, and a process that stood still accuses nobody.
func (d *Driver) tick() {
	v := d.View()
	chores := every{last: time.Now()}
	probes := every{}
	var memory memoryWatch
	timer := time.NewTimer(0)
	// A tick is slept in pulses, and left is what remains of it.
	for left := v.Settings.Tick(); ; {
		pulses := (left + executor.MaxPulse - 1) / executor.MaxPulse
		interval := (left + pulses - 1) / pulses
		if !d.sleep(timer, interval) {
			return
		}
		left -= interval
		d.mu.Lock()
		d.pulseTime = uptime.Now()
		d.server.Pulse()
		d.pulseTime = 0
		d.server.WriteBehind()
		was := v.Settings.Tick()
		v = d.server.View()
		if v.Settings.Tick() != was {
			left = v.Settings.Tick() // the failure timeout has been changed
		}
		if left <= 0 {
			left = v.Settings.Tick()
			for _, from := range d.mesh.Arriving() {
				d.server.Arriving(from)
			}
			if d.cfg.Transferring != nil && d.cfg.Transferring() {
				d.server.Transferring()
			}
			d.server.Tick()
		}
		if d.viewLogger.parked {
			d.stats.Parked += interval
		}
		managed, bytes := d.server.Managed(), d.server.Bytes()
		d.checkExit()
		d.unlock()

		if probes.due(ProbeInterval) {
			d.mesh.Probe(d.missing(v, managed))
		}
		if chores.due(max(time.Second, 2*v.Settings.FailureTimeout)) {
			d.measureDisk.Store(true)
			d.wakeDisk.raise()
			d.mesh.Sweep()
			d.sweepClients()
			if memory.drained(bytes) {
				d.workers.Go(debug.FreeOSMemory)
			}
		}
	}
}

// ProbeInterval is about how often a node dials those that it misses.
const ProbeInterval = 150 * time.Millisecond

// missing returns the addresses at which to look for nodes. Those that are down find
// the cluster by themselves, unless one comes back with an empty directory. That one must
// hear of the cluster before it founds another.
func (d *Driver) missing(v *view.View, managed bool) (addrs []string) {
	if !managed {
		addrs = d.cfg.Seeds()
	}
	for _, n := range v.Nodes {
		if n.State == view.Down || !managed && n.State != view.Killed {
			addrs = append(addrs, n.Addr)
		}
	}
	return addrs
}

// every says when a chore is due.
type every struct{ last time.Time }

func (e *every) due(interval time.Duration) bool {
	if time.Since(e.last) < interval {
		return false
	}
	e.last = time.Now()
	return true
}

// memoryWatch notices a drain. An idle process would not collect its garbage for
// minutes, and so would not give the memory back.
type memoryWatch struct {
	peak int64
	low  int
}

func (m *memoryWatch) drained(bytes int64) bool {
	const (
		worthwhile = 32 << 20
		settled    = 4 // looks, by when no savepoint holds the old tuples
	)
	m.peak = max(m.peak, bytes)
	m.low++
	if m.peak < 2*bytes+worthwhile {
		m.low = 0
	}
	if m.low < settled {
		return false
	}
	m.peak, m.low = bytes, 0
	return true
}

// work runs what the server has put off, letting go of the lock between slices.
func (d *Driver) work() {
	for d.await(d.wakeWork) {
		d.locked(d.server.Work)
		runtime.Gosched()
	}
}

// write is the group commit: all that gathers during one sync goes in the next.
func (d *Driver) write() {
	for d.await(d.wakeDisk) {
		if d.measureDisk.Swap(false) {
			use := d.disk.Measure()
			d.locked(func() { d.server.Measured(use) })
		}
		d.mu.Lock()
		for d.commit() {
			d.unlock()
			d.mu.Lock()
		}
		d.mu.Unlock()
	}
}

// commit makes the server's next write, and reports whether there was one. The
// lock is held, except while the disk works.
func (d *Driver) commit() bool {
	w, ok := d.server.TakeWrite()
	if !ok {
		return false
	}
	d.mu.Unlock()
	began := time.Now()
	checkpoint, err := d.disk.Write(&w)
	w.Took = time.Since(began)
	if checkpoint != nil {
		d.workers.Go(func() { d.checkpoint(checkpoint) })
	}
	d.mu.Lock()
	if err != nil {
		d.failDisk(err) // the write stays open, so no other is ever taken
		return false
	}
	d.stats.Syncs.Observe(w.Took)
	d.server.Written(&w)
	return true
}

func (d *Driver) checkpoint(c *server.Checkpoint) {
	defer c.Close()
	for d.life.Err() == nil {
		done, err := c.Step()
		if err != nil {
			d.locked(func() { d.failDisk(err) })
			return
		}
		if done {
			use := d.disk.Measure()
			d.locked(func() { d.server.Checkpointed(use) })
			return
		}
		runtime.Gosched()
	}
}

func (d *Driver) failDisk(err error) {
	if d.diskErr == nil {
		d.diskErr = fmt.Errorf("the disk failed, so this node stops; mend it and start again: %w", err)
	}
	d.end(d.diskErr)
}

// saveViews keeps the directory's view nearly current. No promise rests on it: it
// lets a restarted node find the others.
func (d *Driver) saveViews() {
	timer := time.NewTimer(0)
	for d.await(d.wakeSaver) {
		var v *view.View
		d.locked(func() {
			v = d.server.View()
			d.checkExit()
		})
		if err := d.cfg.Dir.SaveView(v); err != nil {
			d.locked(func() { d.failDisk(err) })
			return
		}
		d.sleep(timer, 200*time.Millisecond)
	}
}
