package wire

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
)

// Beat is a node's ping to the manager, with all that the manager needs to know.
type Beat struct {
	Addr        string
	Role        view.Role
	Incarnation uint64
	// Sent is the time on the sender's clock, which the Pong echoes.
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
	// view does not yet show so; Ready those whose learners have nearly caught
	// up; and Parked those that are quiescent, with their learners complete.
	Activated, Ready, Parked []int
	// Copying is how far its learners are.
	Copying []Progress
}

// Fields lists the fields for the codec.
func (b *Beat) Fields(c *codec.Coder) {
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

// Pong is the answer of the manager's leader to a Beat, and grants a read lease.
// With no Incarnation it only announces a new leader.
type Pong struct {
	Incarnation uint64
	Sent        time.Duration
	// Version is that of the manager's current view.
	Version uint64
	// Refusal, if set, says why the incarnation will never be admitted.
	Refusal string
	Copying []Progress
}

// Fields lists the fields for the codec.
func (p *Pong) Fields(c *codec.Coder) {
	codec.Num(c, &p.Incarnation)
	codec.Num(c, &p.Sent)
	codec.Num(c, &p.Version)
	c.String(&p.Refusal)
	codec.List(c, &p.Copying, view.MaxNodes, (*Progress).fields)
}

// Gossip goes from every node to every other. It shows that the link works,
// acknowledges a view, and draws a NewView from whoever has a later one.
type Gossip struct {
	Version, Number uint64
	// Full is set while the sender has reached its --max-bytes.
	Full bool
}

// Fields lists the fields for the codec.
func (g *Gossip) Fields(c *codec.Coder) {
	codec.Num(c, &g.Version)
	codec.Num(c, &g.Number)
	c.Flags(&g.Full)
}
