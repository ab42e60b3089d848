package wire

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
)

// Heartbeat is a node's message to the manager, with all that the manager needs to know.
type Heartbeat struct {
	Addr        string
	Role        view.Role
	Incarnation uint64
	// Sent is the time on the sender's clock, which the HeartbeatAck echoes.
	Sent time.Duration
	// Version and Number are those of the sender's view, to which Activated, Ready
	// and Parked refer.
	Version, Number uint64
	// Stopping asks to be removed.
	Stopping bool

	// Doubted is the latest incarnation that may have started without the tail of
	// its log, and Damaged says that this one could not read its log at all.
	Doubted uint64
	Damaged bool
	// Logs has, until the incarnation is admitted, the view of the last entry in
	// each bucket's log. It gives away a directory that was put back from a copy.
	Logs []uint64

	// Unheard are the servers that the sender has not heard from lately.
	Unheard []view.NodeID
	// Blockers are the members for which its buckets have long been waiting. It
	// names itself if its disk is stuck.
	Blockers []view.NodeID

	// Of the buckets whose primary the sender is, Activated are those that the
	// view does not yet show so; Ready those with a learner that has nearly caught
	// up; and Parked those that are quiescent, with each such learner complete.
	Activated, Ready, Parked []int
	// Lagging are the learners that have not nearly caught up, in any of those buckets.
	Lagging []view.NodeID
	// Copying is how far its learners are.
	Copying []Progress

	// Supports is the newest version of the cluster that the sender can work in.
	Supports int
	// WantsReadLease is set while the sender has reads to answer.
	WantsReadLease bool
	// Slow are the members that keep holding up the sender's commits.
	Slow []Pace
	// Probed is how long the sender takes over a write, as it has measured while it
	// or another is kept out for being slow, or zero.
	Probed time.Duration
	// Loaded is set while the sender moves enough data to fill a thin link, and Synced
	// is how long its latest writes to disk took.
	Loaded bool
	Synced time.Duration
}

// Pace compares how long a node took to acknowledge an entry with the others.
type Pace struct {
	Node view.NodeID
	// Others is the time of the second quickest member, since two must stay.
	Took, Others time.Duration
	// OfTwo says that there were only two members. Others is then the quicker one's time.
	OfTwo bool
}

func (p *Pace) fields(c *codec.Coder) {
	codec.Num(c, &p.Node)
	codec.Num(c, &p.Took)
	codec.Num(c, &p.Others)
	c.Flags(&p.OfTwo)
}

// Fields lists the fields for the codec.
func (b *Heartbeat) Fields(c *codec.Coder) {
	c.String(&b.Addr)
	codec.Num(c, &b.Role)
	codec.Num(c, &b.Incarnation)
	codec.Num(c, &b.Sent)
	codec.Num(c, &b.Version)
	codec.Num(c, &b.Number)
	c.Flags(&b.Stopping, &b.Damaged)
	codec.Num(c, &b.Doubted)
	codec.Nums(c, &b.Logs, view.MaxBuckets)
	codec.Nums(c, &b.Unheard, view.MaxNodes)
	codec.Nums(c, &b.Blockers, view.MaxNodes)
	codec.Nums(c, &b.Activated, view.MaxBuckets)
	codec.Nums(c, &b.Ready, view.MaxBuckets)
	codec.Nums(c, &b.Parked, view.MaxBuckets)
	codec.List(c, &b.Copying, view.MaxNodes, (*Progress).fields)
	c.Require(b.Role <= view.Server)
	codec.Num(c, &b.Supports)
	c.Flags(&b.WantsReadLease)
	codec.List(c, &b.Slow, view.MaxNodes, (*Pace).fields)
	codec.Num(c, &b.Probed)
	if c.Has(3) {
		codec.Nums(c, &b.Lagging, view.MaxNodes)
		c.Flags(&b.Loaded)
		codec.Num(c, &b.Synced)
	}
}

// Progress is how many bytes of its new copies a node has, roughly.
type Progress struct {
	Node        view.NodeID
	Done, Total int64
}

// AddProgress adds p to the entry for its node.
func AddProgress(all []Progress, p Progress) []Progress {
	for i := range all {
		if all[i].Node == p.Node {
			all[i].Done += p.Done
			all[i].Total += p.Total
			return all
		}
	}
	return append(all, p)
}

func (p *Progress) fields(c *codec.Coder) {
	codec.Num(c, &p.Node)
	codec.Num(c, &p.Done)
	codec.Num(c, &p.Total)
}

// HeartbeatAck is the answer of the manager's leader to a Heartbeat.
// With no Incarnation it only announces a new leader.
type HeartbeatAck struct {
	Incarnation uint64
	Sent        time.Duration
	// Version is that of the manager's current view.
	Version uint64
	// Refusal, if set, says why the incarnation will never be admitted.
	Refusal string
	Copying []Progress
	Grant   Grant
	// Slow are the members that hold writes up, but that the cluster cannot spare.
	Slow []Pace
}

// Grant says whether a HeartbeatAck gives a read lease.
type Grant uint8

// The grants.
const (
	ReadLease Grant = iota + 1
	NoLease
)

// Fields lists the fields for the codec.
func (p *HeartbeatAck) Fields(c *codec.Coder) {
	codec.Num(c, &p.Incarnation)
	codec.Num(c, &p.Sent)
	codec.Num(c, &p.Version)
	c.String(&p.Refusal)
	codec.List(c, &p.Copying, view.MaxNodes, (*Progress).fields)
	codec.Num(c, &p.Grant)
	codec.List(c, &p.Slow, view.MaxNodes, (*Pace).fields)
}

// Gossip goes from every node to every other. It shows that the link works,
// acknowledges a view, and draws a NewView from whoever has a later one.
type Gossip struct {
	Version, Number uint64
	// Full is set while the sender has no room for more tuples.
	Full bool
	// Supports is as in a Heartbeat.
	Supports int
	// Refusing is set while it has none for the last that it was asked to add, and
	// DiskFull says that it is the disk that lacks it. Crowded asks the primaries to
	// shorten the watch histories.
	Refusing, DiskFull, Crowded bool
	// LargestPut, if not zero, is the most bytes of tuples that its disk can take at once.
	LargestPut int64
	// Ping, if not zero, asks for a Gossip with that Echo, to time the round trip.
	Ping, Echo time.Duration
	// Receiving says that entries or chunks from the addressee have lately been arriving.
	Receiving bool
}

// Fields lists the fields for the codec.
func (g *Gossip) Fields(c *codec.Coder) {
	codec.Num(c, &g.Version)
	codec.Num(c, &g.Number)
	c.Flags(&g.Full)
	codec.Num(c, &g.Supports)
	c.Flags(&g.Refusing, &g.DiskFull, &g.Crowded)
	codec.Num(c, &g.LargestPut)
	codec.Num(c, &g.Ping)
	codec.Num(c, &g.Echo)
	if c.Has(3) {
		c.Flags(&g.Receiving)
	}
}
