package retry

import (
	"errors"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Lengths of a server's silence, in ticks.
const (
	pingBusy = 2  // before a ping, while something is expected of it
	pingIdle = 50 // before a ping otherwise
	worrying = 5  // before the client looks for a later view elsewhere
	hopeless = 30 // before it hangs up
)

// lookouts is how many servers a troubled client listens to for a later view.
const lookouts = 5

type peerState uint8

const (
	closed peerState = iota
	dialling
	open
)

// peer is an address and the connection to it.
type peer struct {
	addr  string
	state peerState
	node  view.NodeID // who answered, while open
	calls int         // how many await a reply from it
	// silent counts the ticks since it was heard, and expected those of them in
	// which something was expected of it.
	silent, expected int
	notice           wire.Notice

	failures int
	retryAt  int
	problem  string
}

func (p *peer) healthy() bool {
	return p.state == open && min(p.silent, p.expected) < worrying && !p.notice.CutOff
}

func (p *peer) trouble() string {
	switch {
	case p.state == open:
		return "another node now has the address " + p.addr
	case p.problem != "":
		return p.problem
	}
	return p.addr + " does not answer"
}

// peers is every address that the client knows.
type peers struct {
	list   []*peer
	byAddr map[string]*peer
	byNode map[view.NodeID]*peer // the open ones
}

func (ps *peers) at(addr string) *peer {
	p := ps.byAddr[addr]
	if p == nil {
		if ps.byAddr == nil {
			ps.byAddr, ps.byNode = map[string]*peer{}, map[view.NodeID]*peer{}
		}
		p = &peer{addr: addr}
		ps.byAddr[addr] = p
		ps.list = append(ps.list, p)
	}
	return p
}

func (ps *peers) any(f func(*peer) bool) bool { return slices.ContainsFunc(ps.list, f) }

// update learns the view's addresses, and forgets those that are of no more use.
func (ps *peers) update(v *view.View, seeds []string) {
	ps.list = slices.DeleteFunc(ps.list, func(p *peer) bool {
		if p.state != closed || slices.Contains(seeds, p.addr) || v.Find(p.addr) != nil {
			return false
		}
		delete(ps.byAddr, p.addr)
		return true
	})
	for _, n := range v.Nodes {
		if n.State != view.Killed {
			ps.at(n.Addr)
		}
	}
}

// reach returns the peer for a node, and dials it if that is due.
func (c *Caller) reach(id view.NodeID) *peer {
	if p, ok := c.peers.byNode[id]; ok {
		return p
	}
	p := c.peers.at(c.view.Addr(id))
	if c.due(p) {
		c.dial(p, c.detour(p))
	}
	return p
}

func (c *Caller) due(p *peer) bool { return p.state == closed && c.ticks >= p.retryAt }

// detour returns, on every other try, a node that may reach p for the client.
func (c *Caller) detour(p *peer) string {
	i := slices.IndexFunc(c.peers.list, (*peer).healthy)
	if i >= 0 && p.failures%2 == 1 {
		return c.peers.list[i].addr
	}
	return ""
}

func (c *Caller) dial(p *peer, via string) {
	p.state = dialling
	c.out.Dial(p.addr, via)
}

// lookAround connects to more servers, since any of them may know a later view.
func (c *Caller) lookAround() {
	wanted := lookouts
	for _, p := range c.peers.list {
		if p.state == dialling || p.healthy() {
			wanted--
		}
	}
	for _, i := range c.rand.Perm(len(c.peers.list)) {
		p := c.peers.list[i]
		if wanted > 0 && c.due(p) {
			c.dial(p, "")
			wanted--
		}
	}
}

// Connected reports that a dial reached a node of the cluster.
func (c *Caller) Connected(addr string, node view.NodeID) {
	p := c.peers.at(addr)
	*p = peer{addr: addr, state: open, node: node}
	if c.peers.byNode[node] == nil {
		c.peers.byNode[node] = p
	}
	c.dispatchIdle()
}

// Heard reports that bytes are arriving from addr, short of a whole message.
func (c *Caller) Heard(addr string) { c.peers.at(addr).silent = 0 }

// Closed reports that a dial failed or a connection ended.
func (c *Caller) Closed(addr string, cause error) {
	p := c.peers.at(addr)
	if c.peers.byNode[p.node] == p {
		delete(c.peers.byNode, p.node)
	}
	if p.state == dialling {
		p.failures++
	}
	p.state, p.problem, p.retryAt = closed, addr+": "+cause.Error(), c.backoff(p.failures+1)

	var refusal *wire.Error
	badToken := errors.As(cause, &refusal) && refusal.Code == wire.Unauthenticated
	c.each(func(call *Call) {
		if call.peer == p {
			c.detach(call, p.problem)
		}
		if badToken && call.peer == nil && !c.peers.any((*peer).healthy) {
			c.deny(call, refusal, call.sends > 0)
		}
	})
	if len(c.calls) > 0 || c.following {
		c.lookAround()
	}
}

// Trouble says why the servers that were tried are of no use.
func (c *Caller) Trouble() string {
	var problems []string
	for _, p := range c.peers.list {
		if p.state != open && len(problems) < lookouts {
			problems = append(problems, p.trouble())
		}
	}
	if len(problems) == 0 {
		return "no server answers"
	}
	return strings.Join(problems, "; ")
}

func (c *Caller) onNotice(p *peer, n wire.Notice) {
	if n != p.notice {
		p.notice = n
		c.out.Tell(News{Addr: p.addr, Notice: n})
	}
}

// tickPeers pings quiet servers, and hangs up on those that stay so.
func (c *Caller) tickPeers() {
	for _, p := range c.peers.list {
		if p.state != open {
			continue
		}
		p.expected = min(p.expected, p.silent)
		p.silent++
		if p.calls > 0 || c.following || p.silent > pingIdle {
			p.expected++
		}
		switch {
		case p.expected > hopeless:
			c.out.Hangup(p.addr)
			c.Closed(p.addr, errors.New("it has fallen silent"))
		case p.expected >= pingBusy:
			c.out.Send(p.addr, &wire.Ping{})
		}
	}
}
