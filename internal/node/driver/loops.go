package driver

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/view"
)

// sleep reports false if the driver closes first.
func (h *Driver) sleep(timer *time.Timer, d time.Duration) bool {
	timer.Reset(d)
	select {
	case <-timer.C:
		return true
	case <-h.life.Done():
		return false
	}
}

func (h *Driver) await(s signal) bool {
	select {
	case <-s:
		return true
	case <-h.life.Done():
		return false
	}
}

// tick sleeps between ticks rather than keep a schedule. So they never come
// faster than real time, and a process that stood still accuses nobody.
func (h *Driver) tick(settings view.Settings) {
	pulses := int((settings.Tick() + executor.MaxPulse - 1) / executor.MaxPulse)
	interval := (settings.Tick() + time.Duration(pulses) - 1) / time.Duration(pulses)
	chores := every{interval: max(time.Second, 2*settings.FailureTimeout), last: time.Now()}
	probes := every{interval: 250 * time.Millisecond}
	var memory memoryWatch
	timer := time.NewTimer(interval)
	for n := 1; h.sleep(timer, interval); n++ {
		h.mu.Lock()
		h.pulseTime = uptime()
		h.server.Pulse()
		h.pulseTime = 0
		h.server.WriteBehind()
		if n%pulses == 0 {
			h.server.Tick()
		}
		if h.viewLogger.parked {
			h.stats.Parked += interval
		}
		managed, bytes := h.server.Managed(), h.server.Bytes()
		h.checkExit()
		h.unlock()

		if !managed && probes.due() {
			h.mesh.Probe(h.cfg.Seeds())
		}
		if chores.due() {
			h.measureDisk.Store(true)
			h.wakeDisk.raise()
			h.mesh.Sweep()
			h.sweepClients()
			if memory.drained(bytes) {
				h.workers.Go(debug.FreeOSMemory)
			}
		}
	}
}

// every says when a chore is due.
type every struct {
	interval time.Duration
	last     time.Time
}

func (e *every) due() bool {
	if time.Since(e.last) < e.interval {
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
func (h *Driver) work() {
	for h.await(h.wakeWork) {
		h.locked(h.server.Work)
		runtime.Gosched()
	}
}

// write is the group commit: all that gathers during one sync goes in the next.
func (h *Driver) write() {
	for h.await(h.wakeDisk) {
		if h.measureDisk.Swap(false) {
			use := h.disk.Measure()
			h.locked(func() { h.server.Measured(use) })
		}
		h.mu.Lock()
		for h.commit() {
			h.unlock()
			h.mu.Lock()
		}
		h.mu.Unlock()
	}
}

// commit makes the server's next write, and reports whether there was one. The
// lock is held, except while the disk works.
func (h *Driver) commit() bool {
	w, ok := h.server.TakeWrite()
	if !ok {
		return false
	}
	h.mu.Unlock()
	began := time.Now()
	checkpoint, err := h.disk.Write(&w)
	took := time.Since(began)
	if checkpoint != nil {
		h.workers.Go(func() { h.checkpoint(checkpoint) })
	}
	h.mu.Lock()
	if err != nil {
		h.failDisk(err) // the write stays open, so no other is ever taken
		return false
	}
	h.stats.Syncs.Observe(took)
	h.server.Written(&w)
	return true
}

func (h *Driver) checkpoint(c *server.Checkpoint) {
	defer c.Close()
	for h.life.Err() == nil {
		done, err := c.Step()
		if err != nil {
			h.locked(func() { h.failDisk(err) })
			return
		}
		if done {
			use := h.disk.Measure()
			h.locked(func() { h.server.Checkpointed(use) })
			return
		}
		runtime.Gosched()
	}
}

func (h *Driver) failDisk(err error) {
	if h.diskErr == nil {
		h.diskErr = fmt.Errorf("the disk failed, so this node stops; mend it and start again: %w", err)
	}
	h.end(h.diskErr)
}

// saveViews keeps the directory's view nearly current. No promise rests on it: it
// lets a restarted node find the others.
func (h *Driver) saveViews() {
	timer := time.NewTimer(0)
	for h.await(h.wakeSaver) {
		var v *view.View
		h.locked(func() {
			v = h.server.View()
			h.checkExit()
		})
		if err := h.cfg.Dir.SaveView(v); err != nil {
			h.locked(func() { h.failDisk(err) })
			return
		}
		h.sleep(timer, 200*time.Millisecond)
	}
}
