package multipaxos

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"tuplespace.example/tsd/paxos"
)

// TicksPerTimeout is how many calls of Tick make one failure timeout.
const TicksPerTimeout = 10

const heartbeatTicks = 2

// Config is what a node needs besides its disk.
type Config struct {
	// ID is not zero, and is never used again once the disk is lost.
	ID uint64
	// Found starts a new log, with this node as the only voter, on a new disk.
	Found bool
	// Seed and ID decide the node's election timeouts.
	Seed uint64
	// SnapshotEvery is the number of slots between snapshots. Zero means 1024.
	SnapshotEvery uint64
	// Reached, if set, is told of each rare branch that the node takes, so that
	// a simulator can prove that it got there.
	Reached func(branch string)
}

// Node is one acceptor, learner and would-be leader. It is not safe for
// concurrent use.
type Node struct {
	cfg      Config
	rand     *rand.Rand
	promised Ballot
	log      log

	watch watch   // while it follows
	lead  *leader // from its Prepare until it steps down, and otherwise nil

	lastCall Call
	out      output
}

// New returns the node that wrote disk. Its first Ready brings an empty machine
// up to date, and in it a sole voter already leads. It refuses a disk that
// no node can have written.
func New(cfg Config, disk Disk) (*Node, error) {
	if cfg.ID == 0 {
		return nil, fmt.Errorf("%w: a node's ID must not be zero", paxos.ErrInvalid)
	}
	cfg.SnapshotEvery = cmp.Or(cfg.SnapshotEvery, 1024)
	n := &Node{cfg: cfg, rand: rand.New(rand.NewPCG(cfg.Seed, cfg.ID)), promised: disk.State.Promised}
	if err := n.log.load(disk); err != nil {
		return nil, err
	}
	n.out = output{saved: disk.State, snapshotAt: n.log.base}
	n.out.ready.Restore = disk.Snapshot
	n.commitTo(disk.State.Commit)
	if cfg.Found && disk.State == (State{}) {
		n.promised = Ballot{Round: 1, Node: cfg.ID}
		n.accept(1, Value{Kind: Voters, Origin: n.promised, Voters: []uint64{cfg.ID}})
		n.commitTo(1)
	}
	n.follow(0)
	if len(n.log.voters) == 1 {
		n.preVote()
	}
	return n, nil
}

// Status returns what the node believes. The caller must not change Voters.
func (n *Node) Status() paxos.Status {
	s := paxos.Status{Leader: n.watch.leader, Voters: n.log.voters}
	if n.leading() {
		s.Leading, s.Leader = true, n.cfg.ID
	}
	return s
}

// Tick tells the node that time has passed.
func (n *Node) Tick() {
	if n.lead != nil {
		n.lead.tick()
	} else {
		n.tickFollower()
	}
}

// Step gives the node a message. It ignores one that is meant for another.
func (n *Node) Step(m Message) {
	if m.To != n.cfg.ID || m.From == n.cfg.ID || m.From == 0 {
		return
	}
	switch m.Kind {
	case PreVote:
		n.onPreVote(m)
	case PreVoteResponse:
		n.onPreVoteResponse(m)
	case Learn:
		n.onLearn(m)
	case Prepare, Accept, TakeOver:
		n.onRequest(m)
	case Promise, Accepted, Refuse:
		n.onReply(m)
	}
}

func (n *Node) onReply(m Message) {
	n.promise(m.Ballot)
	if n.lead == nil || m.Ballot != n.promised {
		return
	}
	p := n.lead.peer(m.From)
	switch {
	case p == nil:
	case m.Kind == Promise:
		n.lead.onPromise(p, m)
	case m.Kind == Accepted:
		n.lead.onAccepted(p, m)
	}
}

func (n *Node) send(to uint64, m Message) {
	m.From, m.To, m.Ballot, m.Commit = n.cfg.ID, to, n.promised, n.log.commit
	n.out.ready.Messages = append(n.out.ready.Messages, m)
}

func (n *Node) leading() bool { return n.lead != nil && n.lead.elected }
func (n *Node) votes() bool   { return slices.Contains(n.log.voters, n.cfg.ID) }

func (n *Node) reached(branch string) {
	if n.cfg.Reached != nil {
		n.cfg.Reached(branch)
	}
}

// majority reports whether more than half of voters agree. This node always does.
func (n *Node) majority(voters []uint64, agrees func(id uint64) bool) bool {
	count := 0
	for _, id := range voters {
		if id == n.cfg.ID || agrees(id) {
			count++
		}
	}
	return count > len(voters)/2
}
