package discovery

import (
	"slices"
	"time"
)

// reprobe is how often a seed that has answered is asked again.
const reprobe = time.Second

// A search is a fresh node's look-out for clusters and for other groups.
type search struct {
	targets []target
	// holdUntil is the time before which multicast may yet show a cluster.
	holdUntil time.Duration
}

// A target is an address to probe: a seed for ever, any other until it answers.
type target struct {
	addr string
	seed bool
	next time.Duration // when to probe it
	// until is the end of the wait for its first answer, or zero after one.
	until time.Duration
}

func (s *search) find(addr string) *target {
	i := slices.IndexFunc(s.targets, func(t target) bool { return t.addr == addr })
	if i >= 0 {
		return &s.targets[i]
	}
	return nil
}

func (m *Machine) startSearch() {
	for i := range m.search.targets {
		m.search.targets[i].until = m.now + silenceTimeout
	}
	if m.name != "" {
		m.search.holdUntil = m.now + listenTime
	}
}

// settled reports whether everyone who might know of a cluster has had time to say so.
func (m *Machine) settled() bool {
	return m.now >= m.search.holdUntil &&
		!slices.ContainsFunc(m.search.targets, func(t target) bool { return m.now < t.until })
}

func (m *Machine) probe() {
	s := &m.search
	s.targets = slices.DeleteFunc(s.targets, func(t target) bool { return !t.seed && m.now >= t.until })
	for _, t := range s.targets {
		if m.now >= t.next {
			m.sendProbe(t.addr)
		}
	}
}

func (m *Machine) sendProbe(addr string) {
	m.send(addr, Message{Kind: kindProbe, Seed: addr, Leader: m.leader})
}

// ask probes a node that was only heard of, and waits for its answer.
func (m *Machine) ask(addr string) {
	s := &m.search
	t := s.find(addr)
	switch {
	case addr == m.self.Addr || m.shuns(addr):
	case t == nil && len(s.targets) < 2*maxNodes:
		s.targets = append(s.targets, target{addr: addr, until: m.now + silenceTimeout})
		m.sendProbe(addr)
	case t != nil && t.until == 0:
		t.next, t.until = 0, m.now+silenceTimeout
		m.sendProbe(addr)
	}
}

// Unreachable says that a connection to addr failed, which saves a timeout.
func (m *Machine) Unreachable(addr string) {
	if !m.fresh() {
		return
	}
	t := m.search.find(addr)
	if t != nil {
		t.until = 0
	}
	if m.phase == handing && addr == m.leader.Addr {
		m.failHandOver()
	}
	m.advance()
}

func (m *Machine) onAnnounce(msg Message) {
	if m.phase == leading {
		m.meet(msg.From, msg.From)
	}
}

func (m *Machine) onBeacon(msg Message) {
	m.ask(msg.From.Addr)
	m.search.holdUntil = m.now + memory
}

func (m *Machine) onProbe(msg Message) {
	m.meet(msg.From, msg.Leader)
	m.send(msg.From.Addr, Message{Kind: kindAnswer, Seed: msg.Seed, Leader: m.leader})
}

func (m *Machine) onAnswer(msg Message) {
	t := m.search.find(msg.Seed)
	if t != nil {
		t.next, t.until = m.now+reprobe, 0
	}
	if m.phase == handing && msg.From.Addr == m.leader.Addr && (msg.Leader != msg.From || !msg.From.outranks(m.self)) {
		m.lead() // It is no longer the leader that it was taken for.
	}
	m.meet(msg.From, msg.Leader)
}

func (m *Machine) onRefer(msg Message) {
	if m.phase == leading {
		m.ask(msg.Leader.Addr)
	}
}

// meet acts on the news that a node follows a leader, which may be itself.
func (m *Machine) meet(node, leader peer) {
	switch {
	case leader.Addr == m.leader.Addr || leader.Addr == m.self.Addr || node.Addr == m.self.Addr:
	case m.phase != leading:
		m.send(m.leader.Addr, Message{Kind: kindRefer, Leader: leader})
	case node != leader:
		m.ask(leader.Addr)
	case m.yieldsTo(leader) && !m.shuns(leader.Addr):
		m.startHandOver(leader)
	}
}
