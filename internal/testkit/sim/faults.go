package sim

import (
	"errors"
	"maps"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
)

// fault does one bad thing, perhaps to the machine m.
type fault func(s *storm, m *machine)

var allFaults = []fault{
	(*storm).crash, (*storm).crash, (*storm).blackout, (*storm).failDisk, (*storm).failVote,
	(*storm).stickDisk, (*storm).slowDown, (*storm).fillDisk, (*storm).reject, (*storm).reset,
	(*storm).corrupt, (*storm).wipe,
	(*storm).pause, (*storm).terminate, (*storm).isolate, (*storm).split, (*storm).cutLink,
	(*storm).blind, (*storm).breakConns, (*storm).jumpClock, (*storm).join, (*storm).kill,
	(*storm).killAndCrash, (*storm).joinAndCrash, (*storm).amend,
}

// maxMachines bounds how far joins grow a cluster.
const maxMachines = 7

// storm strikes at random until it is over. It stays within what the promises
// cover: it destroys no last copy, no majority of the voters, and no client's last
// way to find the cluster.
type storm struct {
	*world
	over bool
	// ghosts are the nodes whose disks were emptied, until they have been killed.
	ghosts []view.NodeID
	killed int
}

func (s *storm) rage() {
	if s.over || len(s.faults) == 0 {
		return
	}
	s.strike()
	s.after(s.between(0, s.calm), s.rage)
}

func (s *storm) strike() {
	if !s.over && len(s.faults) > 0 {
		pick(s.rand, s.faults...)(s, s.victim())
	}
}

// ambush strikes in the middle of whatever the manager is deciding. It also keeps
// nodes that are dropped with a lease from hearing of it.
func (s *storm) ambush(v *view.View) {
	if s.over {
		return
	}
	if s.chance(0.08) {
		s.after(s.between(0, 6*s.lag+s.slowDisk), s.strike)
	}
	fenced := pick(s.rand, v.Buckets...).Fenced
	if len(fenced) == 0 || !s.chance(0.3) {
		return
	}
	m := s.byID[fenced[0]]
	if s.chance(0.5) {
		s.isolate(m)
	} else {
		s.blind(m)
	}
}

// blind loses the views that are sent to a machine, and nothing else.
func (s *storm) blind(m *machine) {
	s.logf("%v gets no views", m)
	m.blindUntil = s.now + s.length()
}

// victim favours the manager's leader and the primaries.
func (s *storm) victim() *machine {
	leader, v := s.leader(), s.oracle.latest
	if leader != nil && s.chance(0.2) {
		return leader.machine
	}
	if v != nil && s.chance(0.3) {
		if m, ok := s.byID[pick(s.rand, v.Buckets...).Primary]; ok {
			return m
		}
	}
	return pick(s.rand, s.machines...)
}

func (w *world) leader() *process {
	for _, m := range w.machines {
		p := m.process
		if p != nil && !p.paused && p.voter.leads() {
			return p
		}
	}
	return nil
}

func (s *storm) length() time.Duration {
	return pick(s.rand, s.between(0, failureTimeout), s.between(failureTimeout, 3*failureTimeout), s.between(0, 4*time.Second))
}

func (s *storm) crash(m *machine) {
	m.crash(s.chance(0.5))
	m.restartSoon()
}

func (s *storm) blackout(*machine) {
	if s.chance(0.5) {
		return
	}
	s.mark("blackout")
	for _, m := range s.machines {
		m.crash(true)
		m.restartSoon()
	}
}

func (s *storm) failDisk(m *machine) {
	m.disk.fuse, m.disk.cutPower = 1+s.rand.IntN(20), s.chance(0.7)
}

func (s *storm) stickDisk(m *machine) {
	s.logf("%v's disk sticks", m)
	m.disk.stuckUntil = s.now + s.length()
}

func (s *storm) failVote(m *machine) { m.disk.voteFails = true }

func (s *storm) slowDown(m *machine) {
	m.disk.slowUntil, m.disk.slowBy = s.now+s.between(time.Second, stormLength), s.between(20*time.Millisecond, 300*time.Millisecond)
	s.logf("%v's disk is slower by %v until %v", m, m.disk.slowBy, m.disk.slowUntil)
}

// fillDisk lets another program take most or all of a small disk for a time.
func (s *storm) fillDisk(m *machine) {
	if s.diskRoom > 0 {
		s.mark("disk filled")
		s.oracle.crowded = true
		d := m.disk
		d.ballast = s.diskRoom - s.rand.Int64N(s.diskRoom/2)
		s.logf("%v's disk loses %d bytes", m, d.ballast)
		s.after(s.length(), func() { d.ballast = 0 })
	}
}

// reject puts a firewall before a machine, which refuses what the other nodes send.
func (s *storm) reject(m *machine) {
	m.rejectsUntil = s.now + s.length()
	s.logf("%v rejects packets until %v", m, m.rejectsUntil)
	s.mark("living node refuses")
}

// reset makes the others take a machine for dead just once, and changes nothing else.
func (s *storm) reset(m *machine) {
	s.logf("connections to %v are reset", m)
	for _, other := range s.machines {
		p := other.process
		if p != nil && other != m && m.id != 0 {
			p.later(s.net.delay(), func() { p.voter.suspect(m.id) })
		}
	}
	if s.chance(0.5) {
		s.blind(m)
	}
}

func (s *storm) pause(m *machine) {
	if m.process != nil {
		m.process.pause(s.length())
	}
}

func (s *storm) terminate(m *machine) {
	if m.process != nil {
		m.process.do(m.process.terminate)
	}
}

// whenDown crashes m, and runs f on it once it has been missed, if its copies can
// be spared then.
func (s *storm) whenDown(m *machine, f func()) {
	m.crash(true)
	s.after(s.between(failureTimeout*6/10, 3*failureTimeout), func() {
		if m.process == nil && !m.killed && !s.over && s.now-m.downAt > failureTimeout*6/10 && s.canSpare(m) {
			f()
		}
		m.start()
	})
}

func (s *storm) canSpare(m *machine) bool {
	if len(s.ghosts) > 0 || s.net.stormy && s.straggle > 0 && s.now-m.downAt < time.Second+failureTimeout*6/10 {
		return false // its last heartbeats may yet make the manager rely on it
	}
	for _, o := range s.machines {
		if o.disk.tainted || o.process != nil && o.process.paused {
			return false
		}
	}
	return s.oracle.everyView(func(v *view.View) bool {
		return !slices.ContainsFunc(v.Buckets, func(p view.Placement) bool {
			return len(view.Without(p.Holders, append([]view.NodeID{m.id}, p.Suspects...))) == 0
		})
	})
}

func (s *storm) corrupt(m *machine) {
	s.whenDown(m, func() {
		file, _, _ := m.disk.Corrupt(s.rand)
		s.logf("%v's %s is corrupted", m, file)
		m.disk.tainted, m.disk.riskedAt = true, s.now
	})
}

func (s *storm) wipe(m *machine) {
	s.whenDown(m, func() {
		leader := s.leader()
		if leader == nil || s.killed > 0 || m.role.Manages() && len(leader.voter.node.Status().Voters) < 3 {
			return
		}
		s.logf("%v's disk is emptied", m)
		s.mark("disk emptied")
		s.ghosts = append(s.ghosts, m.id)
		m.disk, m.expect = newDisk(s.world), 0
	})
}

// cutOff cuts a set of machines from the rest, in one direction or both.
func (s *storm) cutOff(side []*machine) {
	d, way := s.length(), pick(s.rand, "both ways", "both ways", "inwards", "outwards")
	s.logf("%v are cut off %s for %v", side, way, d)
	for _, a := range side {
		for _, b := range s.machines {
			if slices.Contains(side, b) {
				continue
			}
			if way != "inwards" {
				s.net.cut(a.site, b.site, d)
			}
			if way != "outwards" {
				s.net.cut(b.site, a.site, d)
			}
		}
	}
}

func (s *storm) isolate(m *machine) { s.cutOff([]*machine{m}) }

func (s *storm) split(*machine) {
	s.cutOff(slices.DeleteFunc(slices.Clone(s.machines), func(*machine) bool { return s.chance(0.5) }))
}

func (s *storm) cutLink(a *machine) {
	b := pick(s.rand, s.machines...)
	if a == b {
		return
	}
	d := s.between(time.Second, 4*time.Second)
	s.logf("%v is cut from %v for %v", a, b, d)
	s.net.cut(a.site, b.site, d)
	if s.chance(0.5) {
		s.net.cut(b.site, a.site, d)
	}
}

// breakConns breaks connections so that what was sent on them arrives late, after
// the retries.
func (s *storm) breakConns(*machine) {
	for _, c := range s.clients {
		for _, addr := range slices.Sorted(maps.Keys(c.conns)) {
			k := c.conns[addr]
			pick(s.rand, &k.up, &k.down).stalled = s.now + s.between(0, 5*time.Second)
			s.after(s.between(0, 200*time.Millisecond), func() { k.closeFromClient(errors.New("the connection broke")) })
		}
	}
}

// jumpClock sets a client's wall clock. Nodes have none to set.
func (s *storm) jumpClock(*machine) {
	if len(s.clients) > 0 {
		pick(s.rand, s.clients...).wallClock = s.between(0, 2*time.Hour) - time.Hour
	}
}

func (s *storm) join(*machine) {
	if len(s.machines) < maxMachines && s.oracle.latest != nil {
		s.addMachine(pick(s.rand, s.roles[0], view.Both), 0)
	}
}

func (s *storm) kill(m *machine) {
	const most = 2
	leader := s.leader()
	if leader == nil || len(s.ghosts) > 0 || s.killed == most || slices.ContainsFunc(s.machines, func(o *machine) bool { return o.disk.tainted }) {
		return
	}
	// A cluster that is still forming lets its only server go, and waits for another.
	forming := s.oracle.latest == nil || !s.oracle.latest.Placed()
	if forming && !slices.ContainsFunc(s.machines, func(o *machine) bool { return o != m && o.role.Serves() }) {
		return
	}
	// The only node is fair game, since the manager must refuse that.
	if len(s.machines) > 1 && slices.ContainsFunc(s.clients, func(c *client) bool { return c.needs(m) }) {
		return
	}
	m.doomed = true
	s.logf("%v is to be killed", m)
	s.killed++
	leader.do(func() { leader.voter.kill(m.id) })
}

// killAndCrash crashes a node that is handing its work over, and another with it.
func (s *storm) killAndCrash(m *machine) {
	s.kill(m)
	s.after(s.between(0, 10*(s.lag+s.slowDisk)), func() {
		if !s.over {
			s.crash(m)
			s.crash(s.victim())
		}
	})
}

// joinAndCrash crashes a member while a newcomer copies.
func (s *storm) joinAndCrash(m *machine) {
	s.join(m)
	s.after(s.between(0, 2*failureTimeout), func() {
		if !s.over {
			pick(s.rand, s.crash, s.pause)(m)
		}
	})
}

// amend is the operator who changes a setting. The failure timeout is never raised past
// its first value, by which the other faults tell when a node has surely been missed.
func (s *storm) amend(*machine) {
	leader := s.leader()
	if leader == nil {
		return
	}
	a := pick(s.rand, view.Amendment{FailureTimeout: failureTimeout}, view.Amendment{FailureTimeout: failureTimeout / 2},
		view.Amendment{Quorum: pick(s.rand, view.Two, view.Any, view.Previous, view.Configured).String()})
	s.logf("the settings are amended by %+v", a)
	leader.do(func() { leader.voter.set(a) })
}

// heal ends the faults. Those in progress run out by themselves.
func (s *storm) heal() {
	s.logf("the storm is over")
	s.over, s.net.stormy = true, false
	s.finishRollOut()
	for _, m := range s.machines {
		m.disk.fuse, m.disk.voteFails, m.disk.slowUntil = 0, false, 0
		m.start()
	}
}

// buryGhosts is the operator who removes the nodes that will never return.
func (s *storm) buryGhosts() error {
	v := s.oracle.latest
	s.ghosts = view.Filter(s.ghosts, func(id view.NodeID) bool { return v.Node(id) != nil && v.Node(id).State != view.Killed })
	if len(s.ghosts) == 0 {
		return nil
	}
	leader := s.leader()
	if leader != nil && s.chance(0.1) {
		leader.do(func() { leader.voter.kill(s.ghosts[0]) })
	}
	return errors.New("an emptied node has not been killed")
}
