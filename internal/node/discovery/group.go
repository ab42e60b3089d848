package discovery

import (
	"slices"
	"time"
)

// shunTime is how long a leader ignores one that it failed to hand over to, so
// that a node which can be heard but not reached holds nobody up.
const shunTime = 3 * time.Second

// A group is what a leader knows of its followers.
type group struct {
	members    []member
	ballot     uint64 // 0 unless one is open, or has founded the cluster
	lastBallot uint64
	shunned    recent
}

type member struct {
	addr    string
	heard   time.Duration
	present bool // it has answered, and was not just on a list
	expect  int
	pledged uint64
}

// add returns the member at addr, which may be new, or nil if the group is full.
func (g *group) add(addr string, now time.Duration) *member {
	i := slices.IndexFunc(g.members, func(n member) bool { return n.addr == addr })
	if i < 0 {
		i = len(g.members)
		if i+1 == maxNodes {
			return nil
		}
		g.members = append(g.members, member{addr: addr, heard: now})
	}
	return &g.members[i]
}

func (g *group) addrs() []string {
	var addrs []string
	for _, n := range g.members {
		addrs = append(addrs, n.addr)
	}
	return addrs
}

func (m *Machine) tellGroup(msg Message) {
	for _, n := range m.group.members {
		m.send(n.addr, msg)
	}
}

func (m *Machine) lead() { m.phase, m.leader, m.asked = leading, m.self, 0 }

func (m *Machine) follow(leader peer) {
	m.phase, m.leader, m.deadline, m.asked = following, leader, m.now+silenceTimeout, 0
}

// yieldsTo reports whether the node would leave its present leader for another.
func (m *Machine) yieldsTo(other peer) bool {
	return m.self.Rank != rankFounder && m.pledge.Ballot == 0 && other.outranks(m.leader)
}

func (m *Machine) shuns(addr string) bool { return m.group.shunned.has(addr, m.now) }

func (m *Machine) tickLeader() {
	g := &m.group
	g.members = slices.DeleteFunc(g.members, func(n member) bool { return m.now >= n.heard+silenceTimeout })
	m.tellGroup(Message{Kind: kindContact, Ballot: g.ballot})
	switch {
	case m.phase == handing && m.now >= m.deadline:
		m.failHandOver()
	case m.phase == handing:
		m.sendHandOver()
	case m.name != "":
		m.send("", Message{Kind: kindAnnounce, Name: m.name})
	}
}

func (m *Machine) tickFollower() {
	switch {
	case m.pledge.Ballot != 0:
		m.sendPresent() // The leader may have restarted, and forgotten this node.
	case m.now >= m.deadline:
		m.lead()
	}
}

func (m *Machine) startHandOver(to peer) {
	m.closeBallot()
	m.phase, m.leader, m.deadline = handing, to, m.now+silenceTimeout
	m.sendHandOver()
}

func (m *Machine) sendHandOver() {
	m.send(m.leader.Addr, Message{Kind: kindHandOver, Nodes: m.group.addrs()})
}

func (m *Machine) failHandOver() {
	m.group.shunned.note(m.leader.Addr, m.now, shunTime)
	m.lead()
}

func (m *Machine) onHandOver(msg Message) {
	if m.phase != leading || !m.self.outranks(msg.From) {
		m.send(msg.From.Addr, Message{Kind: kindAnswer, Leader: m.leader})
		return
	}
	for _, addr := range append([]string{msg.From.Addr}, msg.Nodes...) {
		if addr != m.self.Addr && m.group.add(addr, m.now) != nil {
			m.send(addr, Message{Kind: kindContact, Ballot: m.group.ballot})
		}
	}
}

func (m *Machine) onGoodbye(msg Message) {
	if m.phase != following || msg.From.Addr != m.leader.Addr || m.pledge.Ballot != 0 {
		return
	}
	if msg.Leader.Addr == m.self.Addr {
		m.lead()
	} else {
		m.follow(msg.Leader)
	}
}

func (m *Machine) onContact(msg Message) {
	expected := m.phase != leading && msg.From.Addr == m.leader.Addr
	if !expected && !m.yieldsTo(msg.From) {
		m.send(msg.From.Addr, Message{Kind: kindAnswer, Leader: m.leader})
		return
	}
	if m.phase != following {
		if !expected {
			m.startHandOver(msg.From)
		}
		m.tellGroup(Message{Kind: kindGoodbye, Leader: msg.From})
		m.group.members = nil
	}
	m.follow(msg.From)
	m.asked = msg.Ballot
	if !m.pledgeIfAsked() {
		m.sendPresent()
	}
}

func (m *Machine) sendPresent() {
	m.send(m.leader.Addr, Message{Kind: kindPresent, Expect: m.expect, Ballot: m.pledge.Ballot})
}

func (m *Machine) onPresent(msg Message) {
	// No ballot opens twice, and one from an earlier start founded nothing, or
	// this node would not be fresh.
	if msg.Ballot != 0 && msg.Ballot != m.group.ballot {
		m.send(msg.From.Addr, Message{Kind: kindRelease, Ballot: msg.Ballot})
	}
	if m.phase == following || msg.From.Addr == m.self.Addr {
		m.send(msg.From.Addr, Message{Kind: kindGoodbye, Leader: m.leader})
		return
	}
	n := m.group.add(msg.From.Addr, m.now)
	if n != nil {
		n.heard, n.present, n.expect = m.now, true, msg.Expect
		if msg.Ballot != 0 {
			n.pledged = msg.Ballot
		}
	}
}
