package discovery

import (
	"fmt"
	"slices"
	"time"
)

const (
	// heartbeat is how often a fresh node repeats whatever it is waiting on.
	heartbeat = 100 * time.Millisecond
	// silenceTimeout is how long a node waits for a leader, a member or an answer.
	silenceTimeout = 2 * time.Second
	// listenTime is how long a node listens to multicast before it may found.
	listenTime = time.Second
)

// Options describes a node to its Machine. The first five are as in Config.
type Options struct {
	Addr, Name string
	Seeds      []string
	Expect     int
	CanFound   bool
	// Nonce is random, and new at every start. Ballots are numbered from it.
	Nonce uint64
	// Pledge is the last one that an Output said to save.
	Pledge Pledge
}

// Outcome is what a fresh node must do: found a cluster, or else join one.
type Outcome struct {
	// Found says that this node must found the cluster. It must have that on
	// disk before anyone can use the cluster, and then call Formed.
	Found bool
	// Cluster is the ID of the cluster to join.
	Cluster uint64
	// Addrs are nodes of the cluster to join or, with Found, the other nodes of
	// the founding group.
	Addrs []string
}

// Envelope is a message and its address, which is empty for multicast. Messages
// may be lost, repeated, delayed and reordered.
type Envelope struct {
	To      string
	Message Message
}

// Output is what a Machine wants done.
type Output struct {
	// Save, unless nil, must be on disk before any later message is sent.
	Save *Pledge
	Send []Envelope
}

type phase uint8

const (
	dormant   phase = iota // it is not yet known whether the node is fresh
	leading                // its own group, perhaps as the founder
	handing                // its group over to leader
	following              // leader, or waiting to be contacted by it
	joining                // a cluster that it has heard of
	formed
)

// Machine is one node's part in the protocol. It is pure, and does nothing
// until Seek or Formed is called.
type Machine struct {
	self   peer
	name   string
	expect int

	now, due time.Duration
	phase    phase
	leader   peer          // self while leading
	deadline time.Duration // for leader to make contact
	asked    uint64        // the ballot that leader has open
	pledge   Pledge

	search  search
	group   group
	cluster cluster
	outcome *Outcome
	out     Output
}

// NewMachine returns a machine whose clock reads zero.
func NewMachine(o Options) *Machine {
	m := &Machine{self: peer{Addr: o.Addr}, name: o.Name, expect: o.Expect, pledge: o.Pledge}
	if o.CanFound && o.Expect > 0 {
		m.self.Rank = rankCandidate
	}
	m.group.lastBallot = o.Nonce
	for _, seed := range o.Seeds {
		if seed != o.Addr && m.search.find(seed) == nil {
			m.search.targets = append(m.search.targets, target{addr: seed, seed: true})
		}
	}
	return m
}

// Seek says that the node is fresh, and starts the search for an Outcome.
func (m *Machine) Seek() {
	if m.phase != dormant {
		return
	}
	m.lead()
	if m.pledge.Ballot != 0 {
		m.follow(peer{m.pledge.Leader, rankCandidate})
	}
	m.startSearch()
	m.due = m.now
	m.Tick(m.now)
}

// Outcome returns what the node must do, once that is decided. It never changes.
func (m *Machine) Outcome() (Outcome, bool) {
	if m.outcome == nil {
		return Outcome{}, false
	}
	o := *m.outcome
	o.Addrs = slices.Clone(o.Addrs)
	return o, true
}

// Drain returns what the calls since the last Drain have left to do.
func (m *Machine) Drain() Output {
	out := m.out
	m.out = Output{}
	return out
}

// Due returns the time of the next Tick that has work, if any will.
func (m *Machine) Due() (time.Duration, bool) {
	return m.due, m.fresh() || m.phase == formed && m.name != ""
}

// Tick sets the clock, which never goes back, and does what is due.
func (m *Machine) Tick(now time.Duration) {
	m.now = now
	if due, ok := m.Due(); !ok || now < due {
		return
	}
	if m.phase == formed {
		m.beacon()
		return
	}
	m.due = now + heartbeat
	m.probe()
	if m.phase == following {
		m.tickFollower()
	} else {
		m.tickLeader()
	}
	m.advance()
}

// Step takes in a message from another machine.
func (m *Machine) Step(msg Message) {
	switch {
	case m.phase == dormant:
	case msg.Kind.multicast() && (msg.Name != m.name || msg.From.Addr == m.self.Addr):
	case m.fresh():
		m.stepFresh(msg)
		m.advance()
	default:
		m.stepDecided(msg)
	}
}

func (m *Machine) stepFresh(msg Message) {
	switch msg.Kind {
	case kindAnnounce:
		m.onAnnounce(msg)
	case kindBeacon:
		m.onBeacon(msg)
	case kindProbe:
		m.onProbe(msg)
	case kindAnswer:
		m.onAnswer(msg)
	case kindRefer:
		m.onRefer(msg)
	case kindHandOver:
		m.onHandOver(msg)
	case kindGoodbye:
		m.onGoodbye(msg)
	case kindContact:
		m.onContact(msg)
	case kindPresent:
		m.onPresent(msg)
	case kindRelease:
		m.onRelease(msg)
	case kindFormed:
		m.onFormed(msg)
	}
}

// Waiting says what keeps a fresh node from its Outcome, or is empty.
func (m *Machine) Waiting() string {
	switch {
	case !m.fresh() || m.outcome != nil:
		return ""
	case m.pledge.Ballot != 0:
		return fmt.Sprintf("waiting for %s, which may have founded a cluster with this node; if it is gone for good, start a node at its address", m.pledge.Leader)
	case m.phase != leading:
		return fmt.Sprintf("waiting in the group of %s", m.leader.Addr)
	case m.expect == 0:
		return "waiting for a cluster to join; to form a new one, give --expect"
	case m.self.Rank == rankJoiner:
		return "waiting for a cluster to join, or for a manager to found one"
	}
	present, _, expect := m.count()
	if present < expect {
		return fmt.Sprintf("waiting for more nodes: %d of the expected %d are here", present, expect)
	}
	return "waiting to be sure that no cluster exists yet"
}

func (m *Machine) fresh() bool { return m.phase >= leading && m.phase <= following }

func (m *Machine) send(to string, msg Message) {
	msg.Version, msg.From = version, m.self
	m.out.Send = append(m.out.Send, Envelope{to, msg})
}
