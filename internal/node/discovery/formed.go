package discovery

import (
	"fmt"
	"slices"
	"time"
)

const (
	// beaconEvery is how often a formed node announces itself unprompted.
	beaconEvery = 5 * time.Second
	// beaconGap is the least time between beacons, whatever prompts them.
	beaconGap = 250 * time.Millisecond
	// memory is how long a beacon counts as heard lately.
	memory = 3*beaconEvery + time.Second
)

// A cluster is what a node knows of the one that it is in, or is joining.
type cluster struct {
	id         uint64
	addrs      []string
	heard      recent
	lastBeacon time.Duration

	rival      Message // the last beacon of another cluster
	rivalUntil time.Duration
}

// Formed says that the node is in a cluster, and has that on disk.
func (m *Machine) Formed(id uint64) {
	m.phase = formed
	m.setPledge(Pledge{})
	m.enter(id, []string{m.self.Addr})
	if m.name != "" {
		m.beacon()
	}
}

func (m *Machine) onFormed(msg Message) {
	// A joiner keeps its pledge, in case it restarts before it is in.
	if m.outcome == nil {
		m.phase, m.outcome = joining, &Outcome{Cluster: msg.Cluster, Addrs: msg.Nodes}
		m.enter(msg.Cluster, msg.Nodes)
	}
}

// enter ends the search, and takes the node's group along.
func (m *Machine) enter(id uint64, addrs []string) {
	m.cluster = cluster{id: id, addrs: addrs}
	m.tellGroup(m.invitation())
	m.group, m.search = group{}, search{}
}

func (m *Machine) invitation() Message {
	return Message{Kind: kindFormed, Cluster: m.cluster.id, Nodes: m.cluster.addrs}
}

// stepDecided is Step for a node that is joining or formed.
func (m *Machine) stepDecided(msg Message) {
	c := &m.cluster
	switch {
	case msg.Kind == kindProbe || msg.Kind == kindHandOver || msg.Kind == kindContact || msg.Kind == kindPresent:
		m.send(msg.From.Addr, m.invitation())
	case m.phase != formed:
	case msg.Kind == kindAnnounce:
		m.beaconSoon()
	case msg.Kind == kindBeacon && msg.Cluster == c.id:
		if c.heard.note(msg.From.Addr, m.now, memory) {
			m.beaconSoon() // It may have moved, and be looking for its peers.
		}
	case msg.Kind == kindBeacon:
		if m.Clash() == "" {
			m.beaconSoon()
		}
		c.rival, c.rivalUntil = msg, m.now+memory
	}
}

func (m *Machine) beacon() {
	m.due, m.cluster.lastBeacon = m.now+beaconEvery, m.now
	m.send("", Message{Kind: kindBeacon, Name: m.name, Cluster: m.cluster.id})
}

func (m *Machine) beaconSoon() { m.due = min(m.due, m.cluster.lastBeacon+beaconGap) }

// Clash describes another formed cluster of the same name that was heard
// lately, or is empty.
func (m *Machine) Clash() string {
	c := &m.cluster
	if m.now >= c.rivalUntil {
		return ""
	}
	return fmt.Sprintf("another cluster is also called %q: %016x, at %s; clusters never merge, so rename one, "+
		"or move its tuples with tsctl backup and tsctl restore --merge", m.name, c.rival.Cluster, c.rival.From.Addr)
}

// Heard returns the other nodes of this cluster that were heard lately by
// multicast, sorted.
func (m *Machine) Heard() []string { return m.cluster.heard.list(m.now) }

// recent is a bounded set of addresses, each until some time.
type recent map[string]time.Duration

func (r recent) has(addr string, now time.Duration) bool { return now < r[addr] }

// note adds an address for a while, and reports whether it is new.
func (r *recent) note(addr string, now, life time.Duration) bool {
	if r.has(addr, now) {
		(*r)[addr] = now + life
		return false
	}
	live := recent{}
	for a, until := range *r {
		if now < until {
			live[a] = until
		}
	}
	if len(live) == maxNodes {
		return false
	}
	live[addr], *r = now+life, live
	return true
}

func (r recent) list(now time.Duration) []string {
	var addrs []string
	for addr := range r {
		if r.has(addr, now) {
			addrs = append(addrs, addr)
		}
	}
	slices.SortFunc(addrs, compareAddrs)
	return addrs
}
