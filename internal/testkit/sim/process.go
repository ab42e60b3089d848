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

// process is one run of a node: what package host is on a real machine.
type process struct {
	*machine
	dir    *datadir.Dir
	finder *discovery.Machine
	born   time.Duration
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
	// checked is how far the oracle has seen each bucket committed.
	checked []uint64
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
	if p.flushing = false; !p.alive() || p.paused {
		p.do(func() {})
		return
	}
	s := p.server
	s.Flush()
	p.oracle.inspect(p)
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
	p.server, p.store, err = server.Open(p.dir, server.Config{
		Addr: p.addr, Role: p.role, Background: p.background, OrderedReads: p.ordered, MaxBytes: p.maxBytes, Tuning: p.tuning,
	}, p)
	if p.failed(err) {
		return
	}
	p.checked = make([]uint64, p.settings.Buckets)
	p.finder.Formed(p.dir.View().Cluster)
	if p.role.Manages() {
		p.voter = newVoter(p)
	}
}

func (p *process) tick() {
	p.later(p.span(p.settings.Tick()), p.tick)
	if p.tickDiscovery(); p.server == nil || !p.alive() {
		return
	}
	s := p.server
	s.Pulse()
	s.WriteBehind()
	s.Tick()
	p.voter.tick()
	if seed := pick(p.rand, p.machines...); !s.Managed() && seed != p.machine && p.chance(0.2) {
		s.Meet(seed.id)
	}
	if s.Self() != nil && s.Damage() == nil {
		p.disk.tainted = false
	}
	switch err := s.Fate(); {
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
	return max(p.disk.stuckUntil-p.now, 0) + p.between(p.slowDisk/10, p.slowDisk)
}

func (p *process) write() {
	w, _ := p.server.TakeWrite()
	p.writing = true
	p.later(p.diskTime(), func() {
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
			p.server.Checkpointed()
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
	if p.alive() && !p.failed(p.store.Close(true)) {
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
	case *wire.Beat:
		p.oracle.quiescent(p, m.Parked)
	}
	from, frame, target := p.id, p.frame(m), p.byID[to]
	p.net.datagram(p.site, target, func(q *process) {
		if q.id != to || q.server == nil {
			return
		}
		switch m := q.unframe(frame).(type) {
		case *wire.Beat:
			q.voter.hear(from, m)
		case *wire.NewView:
			if q.now >= q.blindUntil {
				q.server.Receive(from, m)
			}
		default:
			q.server.Receive(from, m)
		}
	})
}

func (p *process) Reply(to arbiter.Origin, m *wire.Reply) {
	if c := p.conns[to.Conn]; c != nil {
		c.toClient(m)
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
