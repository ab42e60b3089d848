package multipaxos

import "slices"

// watch is a follower's watch on its leader.
type watch struct {
	leader    uint64 // zero if it knows none
	silent    int    // ticks since it heard from the leader or a candidate
	timeout   int    // the silence at which it asks for pre-votes
	preVoting bool
	preVoters []uint64
}

// follow ends any attempt to lead, and starts the wait for leader afresh.
func (n *Node) follow(leader uint64) {
	if n.lead != nil {
		n.lead.resign()
		n.lead = nil
	}
	n.watch = watch{leader: leader, timeout: TicksPerTimeout + 1 + n.rand.IntN(TicksPerTimeout/2)}
}

func (n *Node) tickFollower() {
	n.watch.silent++
	if n.watch.silent >= n.watch.timeout {
		n.preVote()
	}
}

// Suspect passes on evidence that a node is dead, as in paxos.Log. The last
// follower of a majority to suspect the leader gets the others' pre-votes. If
// several do at once, the vote is not split, because the highest ballot wins.
func (n *Node) Suspect(id uint64) {
	if id != 0 && id == n.watch.leader {
		n.preVote()
	}
}

func (n *Node) preVote() {
	n.follow(0)
	if !n.votes() {
		return
	}
	n.watch.preVoting = true
	for _, id := range n.log.voters {
		if id != n.cfg.ID {
			n.send(id, Message{Kind: PreVote})
		}
	}
	n.countPreVotes()
}

// onPreVote answers also a node that it does not know as a voter, and also if
// it is none itself: the sender may know of later voters.
func (n *Node) onPreVote(m Message) {
	hasLeader := n.leading() || (n.watch.leader != 0 && n.watch.silent < TicksPerTimeout-heartbeatTicks)
	switch {
	case m.Commit < n.log.commit:
		n.teach(m.From, m.Commit)
	case !hasLeader:
		n.send(m.From, Message{Kind: PreVoteResponse})
	}
}

func (n *Node) onPreVoteResponse(m Message) {
	if !n.watch.preVoting || slices.Contains(n.watch.preVoters, m.From) {
		return
	}
	if n.promised.less(m.Ballot) {
		n.promised = m.Ballot // so that its own ballot will be higher
	}
	n.watch.preVoters = append(n.watch.preVoters, m.From)
	n.countPreVotes()
}

func (n *Node) countPreVotes() {
	if n.majority(n.log.voters, func(id uint64) bool { return slices.Contains(n.watch.preVoters, id) }) {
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
