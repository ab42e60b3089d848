package sim

import (
	"errors"
	"maps"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/node/discovery"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/storage/datadir"
)

// process is one run of a node: what package driver is on a real machine.
type process struct {
	*machine
	dir    *datadir.Dir
	finder *discovery.Machine
	born   time.Duration
	// supports is the version of its binary.
	supports int
	// suspects are the nodes that have refused it a connection.
	suspects map[view.NodeID]bool
	// server is nil until the node is in a cluster, and voter if it is no manager.
	server     *server.Server
	store      *server.Disk
	checkpoint *server.Checkpoint
	voter      *voter

	conns    map[uint64]*conn
	lastConn uint64
	// frozen holds what happened to the process while it was paused.
	paused bool
	frozen []func()

	flushing, working, writing, saving bool
	logs                               []seenLog
}

func (p *process) alive() bool { return p.process == p }

// do runs f as one step of the process. Its Flush follows in a moment, so several
// steps may share one, and a pause or a crash may come between.
func (p *process) do(f func()) {
	switch {
	case !p.alive():
	case p.paused:
		p.frozen = append(p.frozen, f)
	default:
		f()
		if p.alive() && p.server != nil && !p.flushing {
			p.flushing = true
			p.after(20*time.Microsecond, p.flush)
		}
	}
}

func (p *process) later(d time.Duration, f func()) { p.after(d, func() { p.do(f) }) }

func (p *process) pause(d time.Duration) {
	if p.paused {
		return
	}
	p.logf("%v pauses for %v", p.machine, d)
	p.paused = true
	p.after(d, func() {
		frozen := p.frozen
		p.paused, p.frozen = false, nil
		for _, f := range frozen {
			p.do(f)
		}
	})
}

func (p *process) flush() {
	p.flushing = false
	if !p.alive() || p.paused {
		p.do(func() {})
		return
	}
	s := p.server
	p.oracle.flush(p)
	if s.Busy() && !p.working {
		p.working = true
		p.later(100*time.Microsecond, func() { p.working = false; s.Work() })
	}
	if s.WantsWrite() {
		p.write()
	}
}

// failed ends the process if its disk has failed, and the run on any other error.
func (p *process) failed(err error) bool {
	d := p.disk
	switch {
	case err == nil:
		return false
	case !d.blown:
		p.failf("%v: %v", p.machine, err)
	}
	p.mark("disk call failed")
	p.crash(d.cutPower)
	p.restartSoon()
	return true
}

func (p *process) exit() {
	if p.server != nil {
		p.server.Close()
	}
	p.disk.blown = true // a dead process touches no file
	if p.checkpoint != nil {
		p.checkpoint.Close()
	}
	p.disk.blown, p.disk.fuse = false, 0
	for _, c := range p.connections() {
		c.closeFromServer()
	}
	p.process, p.downAt = nil, p.now
}

func (p *process) connections() []*conn {
	var conns []*conn
	for _, id := range slices.Sorted(maps.Keys(p.conns)) {
		conns = append(conns, p.conns[id])
	}
	return conns
}

// serve starts the server and the manager, in the cluster that the directory names.
func (p *process) serve() {
	var err error
	cfg := server.Config{
		Addr: p.addr, Role: p.role, Background: p.background, OrderedReads: p.ordered, MaxBytes: p.maxBytes, Tuning: p.tuning,
		// The wall clock is anywhere, since nothing may depend on it.
		Supports: p.supports, WallClock: func() time.Time { return time.Unix(1e9, int64(p.now+p.between(0, 3*time.Second))) },
	}
	if p.diskRoom > 0 {
		cfg.FreeDisk = p.freeDisk
	}
	p.server, p.store, err = server.Open(p.dir, cfg, p)
	if p.failed(err) {
		return
	}
	p.logs = make([]seenLog, p.settings.Buckets)
	p.finder.Formed(p.dir.View().Cluster)
	if p.role.Manages() {
		p.voter = newVoter(p)
	}
}

// freeDisk returns what is left of a small disk, which the log must never overrun.
func (p *process) freeDisk() int64 {
	used := p.disk.logSize(p.dir.LogPath())
	if used > p.diskRoom+p.tuning.SegmentSize {
		p.failf("%v's log takes %d bytes, of the %d that it may", p.machine, used, p.diskRoom)
	}
	return diskReserve + p.diskRoom - used - p.disk.ballast
}

// speaksWith reports whether two processes would accept each other's connections.
func (p *process) speaksWith(q *process) bool {
	return p.server.View().ClusterVersion <= q.supports && q.server.View().ClusterVersion <= p.supports
}

// tooOld ends a process that its cluster has left behind, and upgrades its machine.
func (p *process) tooOld() {
	p.mark("old binary refused")
	p.binary = view.NewestVersion
	p.crash(false)
	p.restartSoon()
}

func (p *process) tick() {
	settings := p.settings
	if p.server != nil {
		settings = p.server.View().Settings
	}
	p.later(p.span(settings.Tick()), p.tick)
	p.tickDiscovery()
	if p.server == nil || !p.alive() {
		return
	}
	s := p.server
	if p.diskRoom > 0 && !p.writing && p.chance(0.1) {
		s.Measured(p.store.Measure())
	}
	s.Pulse()
	s.WriteBehind()
	s.Tick()
	p.voter.tick()
	seed := pick(p.rand, p.machines...)
	if !s.Managed() && seed != p.machine && p.chance(0.2) {
		s.Meet(seed.id)
	}
	if s.Self() != nil && s.Damage() == nil {
		p.disk.tainted = false
	}
	err := s.ExitReason()
	switch {
	case p.oracle.latest != nil && p.oracle.latest.ClusterVersion > p.supports && (err != nil || p.chance(0.05)):
		p.tooOld()
	case err == nil:
	case errors.Is(err, server.ErrKilled):
		p.mark("killed node exits")
		p.killed = true
		p.exit()
	case errors.Is(err, server.ErrStopped):
		p.mark("handed over")
		p.close()
	default:
		p.failf("%v stops: %v", p.machine, err)
	}
}

func (p *process) diskTime() time.Duration {
	took := max(p.disk.stuckUntil-p.now, 0) + p.between(p.slowDisk/10, p.slowDisk)
	if p.now < p.disk.slowUntil {
		took += p.disk.slowBy
	}
	return took
}

func (p *process) write() {
	w, ok := p.server.TakeWrite()
	if !ok {
		return
	}
	p.writing = true
	w.Took = p.diskTime()
	p.later(w.Took, func() {
		p.writing = false
		p.commit(&w)
	})
}

func (p *process) commit(w *server.Write) {
	checkpoint, err := p.store.Write(w)
	if p.failed(err) {
		return
	}
	p.server.Written(w)
	if checkpoint != nil {
		p.checkpoint = checkpoint
		p.later(p.diskTime(), p.stepCheckpoint)
	}
}

func (p *process) stepCheckpoint() {
	for range 10 {
		done, err := p.checkpoint.Step()
		if p.failed(err) {
			return
		}
		if done {
			p.mark("checkpoint finished")
			p.checkpoint.Close()
			p.checkpoint = nil
			p.server.Checkpointed(p.store.Measure())
			return
		}
	}
	p.later(p.diskTime(), p.stepCheckpoint)
}

// terminate is SIGTERM.
func (p *process) terminate() {
	if p.server == nil {
		return
	}
	p.logf("%v is asked to stop", p.machine)
	p.voter.resign()
	p.later(p.between(0, 100*time.Millisecond), p.server.Stop)
	p.later(4*failureTimeout, p.close)
}

// close writes what is left, and exits cleanly.
func (p *process) close() {
	if p.writing {
		p.later(p.slowDisk/3, p.close)
		return
	}
	p.server.Close()
	p.server.WriteBehind()
	if w, ok := p.server.TakeWrite(); ok {
		p.commit(&w)
	}
	if p.alive() && p.checkpoint != nil {
		p.checkpoint.Close()
		p.checkpoint = nil
	}
	if p.alive() && !p.failed(p.store.Close(!p.server.Unwritten())) {
		p.logf("%v has stopped", p.machine)
		p.exit()
		p.restartSoon()
	}
}

// Send, and the methods below it, are the server's Output.
func (p *process) Send(to view.NodeID, m wire.Message) {
	switch m := m.(type) {
	case wire.Replication:
		p.net.replication++
	case *wire.Heartbeat:
		p.oracle.quiescent(p, m.Parked)
	}
	from, target, version := p.id, p.byID[to], p.supports
	switch {
	case target == nil:
		return
	case target != p.machine && target.refuses() && !p.net.isCut(target.site, p.site):
		p.later(p.net.delay()+p.net.delay(), func() { p.voter.suspect(to) })
		return
	case target.process != nil:
		version = min(version, target.process.supports)
	}
	frame := p.frames.encode(version, m)
	deliver := func(q *process) {
		if q.id != to || q.server == nil || q.supports < version || !p.speaksWith(q) {
			return
		}
		q.voter.reached(from)
		switch m := q.frames.decode(frame).(type) {
		case wire.Replication:
			q.oracle.receive(q, from, m)
		case *wire.Heartbeat:
			q.voter.hear(from, m)
		case *wire.NewView:
			if q.now >= q.blindUntil {
				q.server.Receive(from, m)
			}
		default:
			q.server.Receive(from, m)
		}
	}
	_, replication := m.(wire.Replication)
	if p.bandwidth > 0 && target != p.machine && replication {
		p.uplink.send(target, len(frame.bytes), deliver)
	} else {
		p.net.datagram(p.site, target, deliver)
	}
}

func (p *process) arriving(from view.NodeID) {
	if p.server != nil {
		p.mark("long message on a thin link")
		p.server.Arriving(from)
	}
}

func (p *process) Reply(to executor.Origin, m *wire.Reply) {
	if c, ok := p.conns[to.Conn]; ok {
		p.oracle.answered(p, c.writes[m.ID], m)
		c.toClient(m)
	} else if to.Conn == probeConn {
		p.oracle.probed(p, m)
	}
}

func (p *process) Adopt(v *view.View) {
	for _, c := range p.connections() {
		c.toClient(&wire.NewView{View: v})
	}
	if !p.saving {
		p.saving = true
		p.later(p.between(0, time.Second), func() {
			p.saving = false
			p.failed(p.dir.SaveView(p.server.View()))
		})
	}
}

func (p *process) Notify(n wire.Notice) {
	for _, c := range p.connections() {
		c.toClient(&n)
	}
}

func (p *process) Now() time.Duration { return p.clock() }
func (p *process) Mark(branch string) { p.mark(branch) }
