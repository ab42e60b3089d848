package sim

import (
	"time"
)

// site is a place on the network: a machine's number, or anywhere.
type site int

// anywhere is the site of a client that no partition cuts off.
const anywhere site = -1

// network carries datagrams between nodes, and streams from clients. In a storm nodes
// are given less than TCP would give them, since their connections do break.
type network struct {
	*world
	// cuts counts the partitions that stop messages from one site to another.
	cuts map[[2]site]int
	// stormy is set while messages are lost, repeated and delayed.
	stormy bool
	// lastArrival is when the latest datagram from one site to another is due.
	lastArrival map[[2]site]time.Duration
	// replication counts the messages between replicas.
	replication int
}

func (n *network) isCut(from, to site) bool { return len(n.cuts) > 0 && n.cuts[[2]site{from, to}] > 0 }

// cut stops messages from one site to another for a time.
func (n *network) cut(from, to site, d time.Duration) {
	if n.cuts == nil {
		n.cuts = map[[2]site]int{}
	}
	link := [2]site{from, to}
	n.cuts[link]++
	n.after(d, func() {
		n.cuts[link]--
		if n.cuts[link] <= 0 {
			delete(n.cuts, link)
		}
	})
}

func (n *network) delay() time.Duration {
	if n.stormy && n.chance(n.straggle) {
		return n.between(0, time.Second)
	}
	return n.between(n.lag/10, n.lag)
}

// datagram delivers to whichever process runs on the machine when it arrives.
func (n *network) datagram(from site, to *machine, deliver func(*process)) {
	delay := n.delay()
	if to != nil && from != to.site && n.machines[from].uplink.pumping {
		delay += n.between(0, queueDelay)
	}
	if to != nil && !n.stormy {
		// A connection that does not break keeps order.
		link := [2]site{from, to.site}
		delay = max(delay, n.lastArrival[link]-n.now)
		n.lastArrival[link] = n.now + delay
	}
	n.carry(from, to, delay, deliver)
}

// carry is datagram with a given delay.
func (n *network) carry(from site, to *machine, delay time.Duration, deliver func(*process)) {
	if to == nil || n.isCut(from, to.site) || n.stormy && from != to.site && n.chance(n.loss) {
		return
	}
	arrive := func() {
		p := to.process
		if p != nil {
			p.do(func() { deliver(p) })
		}
	}
	n.after(delay, arrive)
	if n.stormy && n.chance(n.repeat) {
		n.after(n.between(0, 10*n.lag), arrive)
	}
}

// stream is one direction of a client's connection. It keeps order and loses
// nothing, but stalls for as long as its way is cut.
type stream struct {
	net     *network
	hops    [][2]site
	queue   []func()
	pumping bool
	// stalled is a time before which nothing moves.
	stalled time.Duration
}

func (s *stream) blocked() bool {
	for _, hop := range s.hops {
		if s.net.isCut(hop[0], hop[1]) {
			return true
		}
	}
	return s.net.now < s.stalled
}

func (s *stream) send(deliver func()) {
	s.queue = append(s.queue, deliver)
	if !s.pumping {
		s.pumping = true
		s.net.after(s.net.delay(), s.pump)
	}
}

func (s *stream) pump() {
	if s.blocked() {
		s.net.after(200*time.Millisecond, s.pump)
		return
	}
	queue := s.queue
	s.queue, s.pumping = nil, false
	for _, deliver := range queue {
		deliver()
	}
}
