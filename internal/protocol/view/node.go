package view

import (
	"fmt"
	"strconv"
	"time"
)

// NodeID names a node for as long as its data directory lasts. It is not zero.
type NodeID uint64

func (id NodeID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// MarshalText writes the ID as String does.
func (id NodeID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (id *NodeID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	*id = NodeID(n)
	return err
}

// Node is the manager's record of one node.
type Node struct {
	ID    NodeID
	Addr  string
	Role  Role
	State State
	// Incarnation names the run of the node that the manager last admitted, in
	// the view numbered Admitted. A run takes no part in an older placement.
	Incarnation uint64
	Admitted    uint64
	// Joined is set once the node has been live or a spare.
	Joined bool
	// Doomed is set by a kill, which so outlasts a spell of being down.
	Doomed bool
	// Slow is set while the node is kept out for being slow.
	Slow Slowness
}

// Slowness is how long a node took over a write, and how long the others did.
type Slowness struct{ Took, Others time.Duration }

func (s Slowness) String() string {
	return fmt.Sprintf("it took %v over a write, and the others %v", s.Took.Round(time.Millisecond), s.Others.Round(100*time.Microsecond))
}

// Up reports whether the node takes part in the cluster.
func (n *Node) Up() bool { return n.State != Down && n.State != Killed }

// Staying reports whether the node is up and not being killed.
func (n *Node) Staying() bool { return n.Up() && n.State != Undead }

// Role says which planes a node works in.
type Role uint8

// The roles.
const (
	Both Role = iota
	Manager
	Server
)

func (r Role) String() string { return [...]string{"both", "manager", "server"}[r] }

// Serves reports whether the role holds buckets.
func (r Role) Serves() bool { return r != Manager }

// Manages reports whether the role may vote.
func (r Role) Manages() bool { return r != Server }

// State is where a node is in its life.
type State uint8

// The states.
const (
	// Joining nodes are getting their first copies.
	Joining State = iota
	// Live nodes do their share of the work.
	Live
	// Spare servers hold nothing until one is lost.
	Spare
	// Down nodes failed or stopped, and return by themselves.
	Down
	// Undead nodes are handing their work over before they are killed.
	Undead
	// Killed nodes never return.
	Killed
)

func (s State) String() string {
	return [...]string{"joining", "live", "spare", "down", "undead", "killed"}[s]
}

// Change is one reason for a view.
type Change struct {
	Number uint64
	Reason Reason
	// Node is the node concerned, if there is one.
	Node NodeID
	Addr string
}

// Reason is the kind of a Change.
type Reason uint8

// The reasons.
const (
	// Arrived: a new or returning node starts to copy.
	Arrived Reason = iota
	// Joined: a new node is a member.
	Joined
	// Merged: a node that was down is a member again.
	Merged
	// Restarted: a node came back before it was missed.
	Restarted
	// Silent: a node stopped answering, and is removed.
	Silent
	// Blocking: a node answered but held up commits, and is removed.
	Blocking
	// Stopped: a node asked to be removed, in order to stop.
	Stopped
	// Dying: a node is undead.
	Dying
	// Dead: a node is killed.
	Dead
	// Rebalanced: copies or primaries moved.
	Rebalanced
	// Recovered: an operator started a new epoch.
	Recovered
	// Amended: an operator changed a setting, or restored a backup.
	Amended
)

func (r Reason) String() string {
	return [...]string{
		"arrived", "joined", "merged", "restarted", "failed", "blocked commits",
		"stopped", "is undead", "was killed", "rebalanced", "recovered", "settings changed",
	}[r]
}

func (c Change) String() string {
	if c.Node == 0 {
		return c.Reason.String()
	}
	return c.Addr + " " + c.Reason.String()
}
