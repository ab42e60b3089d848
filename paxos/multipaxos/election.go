package multipaxos

import "slices"

// watch is a follower's watch on its leader.
type watch struct {
	leader     uint64 // zero if it knows none
	silent     int    // ticks since it heard from the leader or a candidate
	patience   int    // the silence at which it canvasses
	canvassing bool
	supporters []uint64
}

// follow ends any attempt to lead, and starts the wait for leader afresh.
func (n *Node) follow(leader uint64) {
	if n.lead != nil {
		n.lead.resign()
		n.lead = nil
	}
	n.watch = watch{leader: leader, patience: TicksPerTimeout + 1 + n.rand.IntN(TicksPerTimeout/2)}
}

func (n *Node) tickFollower() {
	if n.watch.silent++; n.watch.silent >= n.watch.patience {
		n.canvass()
	}
}

func (n *Node) canvass() {
	n.follow(0)
	if !n.votes() {
		return
	}
	n.watch.canvassing = true
	for _, id := range n.log.voters {
		if id != n.cfg.ID {
			n.send(id, Message{Kind: Canvass})
		}
	}
	n.countSupport()
}

// onCanvass answers also a node that it does not know as a voter, and also if
// it is none itself: the sender may know of later voters.
func (n *Node) onCanvass(m Message) {
	hasLeader := n.leading() || (n.watch.leader != 0 && n.watch.silent < TicksPerTimeout-heartbeatTicks)
	switch {
	case m.Commit < n.log.commit:
		n.teach(m.From, m.Commit)
	case !hasLeader:
		n.send(m.From, Message{Kind: Support})
	}
}

func (n *Node) onSupport(m Message) {
	if !n.watch.canvassing || slices.Contains(n.watch.supporters, m.From) {
		return
	}
	if n.promised.less(m.Ballot) {
		n.promised = m.Ballot // so that its own ballot will be higher
	}
	n.watch.supporters = append(n.watch.supporters, m.From)
	n.countSupport()
}

func (n *Node) countSupport() {
	if n.majority(n.log.voters, func(id uint64) bool { return slices.Contains(n.watch.supporters, id) }) {
		n.campaign()
	}
}

func (n *Node) onTakeOver(m Message) {
	n.commitTo(min(m.Commit, n.log.through(m.Ballot)))
	if n.log.commit >= m.Commit && n.votes() {
		n.reached("took over")
		n.campaign()
	}
}

// campaign opens a new ballot. The node's promise to itself reaches the disk
// before any Prepare leaves, so no ballot is ever opened twice.
func (n *Node) campaign() {
	n.promise(Ballot{Round: n.promised.Round + 1, Node: n.cfg.ID})
	n.lead = newLeader(n)
}
