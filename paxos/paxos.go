// Package paxos defines the replicated log that the manager keeps its
// decisions in. It owns the contract alone: it imports no engine, and knows
// neither what a command means nor where a node lives.
//
// Two engines keep the contract, raftlog and paxoslog. Each has a function
// Open(Config) (Log, error), and both pass the suite in paxostest.
//
// An engine counts a write to its disk that has lasted a failure timeout as
// stuck. The node then neither leads nor votes until the write ends, so that
// the others elect a leader who can commit.
package paxos

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"
)

const (
	// DefaultTimeout is the failure timeout of a Config that names none.
	DefaultTimeout = 500 * time.Millisecond
	// MinTimeout is the shortest failure timeout.
	MinTimeout = 20 * time.Millisecond
	// MaxCommand is the size in bytes of the largest command.
	MaxCommand = 4 << 20
	// MaxSnapshot is the size in bytes of the largest snapshot.
	MaxSnapshot = 32 << 20
	// MaxVoters is the largest number of voters that SetVoters takes.
	MaxVoters = 15
)

var (
	// ErrNotLeader means that the call needs the leader, and changed nothing.
	ErrNotLeader = errors.New("this node does not lead the managers; ask the leader")
	// ErrLeadershipLost means that the node stopped leading during the call.
	// What it proposed may still commit.
	ErrLeadershipLost = errors.New("this node stopped leading the managers, and the outcome is unknown; ask the new leader")
	// ErrClosed means that the log is closed, or its disk failed. What an
	// interrupted call proposed may still commit.
	ErrClosed = errors.New("the consensus log is closed")
	// ErrBusy means that too many calls are waiting, or that another change
	// of voters or of leader is under way. The call changed nothing.
	ErrBusy = errors.New("the consensus log is busy; try again")
	// ErrNoSuccessor means that no other voter took over the leadership.
	ErrNoSuccessor = errors.New("no other voter took over from the managers' leader; check that one is up")
	// ErrDamaged means that Open found the node's votes spoiled or gone. The node
	// must never vote again under the same ID, since it might vote twice. Files that
	// only cannot be read, as for lack of a permission, give another error.
	ErrDamaged = errors.New("the consensus log is damaged")
	// ErrInvalid means that an argument is outside the stated limits.
	ErrInvalid = errors.New("invalid argument to the consensus log")
)

// StateMachine is the state that a log replicates. Its methods are called one
// at a time, from any goroutine, and from Open on. They must return promptly,
// must not call the Log except for Status, and must have no effect beyond the
// state, since old commands are applied again after a restart.
type StateMachine interface {
	// Apply applies the next committed command. It may keep cmd, but not
	// change it.
	Apply(cmd []byte)
	// Snapshot returns the whole state, in bytes that it will not change.
	Snapshot() []byte
	// Restore replaces the whole state with a snapshot.
	Restore(snapshot []byte)
}

// Transport connects nodes by ID. It resolves addresses and authenticates.
type Transport interface {
	// Dial connects to a node's Accept. It returns when ctx ends, which has no
	// effect on a connection that was already made.
	Dial(ctx context.Context, id uint64) (net.Conn, error)
	// Accept waits for the next connection.
	Accept() (net.Conn, error)
	// Close makes Accept return an error, now and later.
	Close() error
}

// Config is what an engine needs to open a log.
type Config struct {
	// ID names this node. It is not zero, and is never used again once Dir is
	// lost, since a voter must remember its votes.
	ID uint64
	// Dir holds the engine's files. It is made if it is missing.
	Dir string
	// Found starts a new log, with this node as the only voter, if Dir holds
	// none. Without it a new node waits, empty, until a leader adds it.
	Found bool
	// Voter says that this node is known to have voted. If Dir holds no log, Open
	// then fails with ErrDamaged.
	Voter bool
	// Timeout is the cluster's failure timeout. A dead leader is replaced in
	// about one to two of them. Zero means DefaultTimeout.
	Timeout time.Duration
	// Machine receives the committed commands. It starts empty.
	Machine StateMachine
	// Transport belongs to the Log once Open succeeds, and closes with it.
	Transport Transport
	// Logger may be nil.
	Logger *slog.Logger
	// OnLeader, if set, is called when Status may show another leader. It must
	// not block.
	OnLeader func()
	// OnFailure, if set, is called once if the disk fails after Open. The log
	// then closes itself, and the node has no vote until it is opened again.
	// OnFailure must not block.
	OnFailure func(error)
}

// Status is one node's belief about the log. It may be stale: only Confirm
// proves leadership.
type Status struct {
	// Leading is whether this node leads.
	Leading bool
	// Leader is the leader's ID, or zero if none is known.
	Leader uint64
	// Voters is in ascending order, and may show a change that has not yet
	// committed. A node that was removed may never learn of it.
	Voters []uint64
}

// Log is one node's handle on the replicated log. It is safe for concurrent
// use. Every call returns when its context ends or the log closes, and all but
// Suspect, Status and Close need the leader. A node that is removed from the voters
// stays open, and may be added again.
type Log interface {
	// Append returns once cmd is committed and applied on this node. After any
	// error but ErrNotLeader, ErrBusy and ErrInvalid the command may still
	// commit, so commands must be safe to apply twice.
	Append(ctx context.Context, cmd []byte) error

	// Confirm succeeds only if a majority of the voters confirmed this leader
	// after the call began, and every command proposed before then, even by an
	// Append that failed, has been applied on this node or never will be. The
	// term grows with every change of leader. Confirm does not normally write
	// to disk.
	Confirm(ctx context.Context) (term uint64, err error)

	// SetVoters makes ids the voters, one safe step at a time: a newcomer
	// catches up before it votes, and all are added before any is removed. It
	// waits for a newcomer for as long as ctx lasts. After an error the steps
	// already taken stand, and calling it again carries on from there.
	//
	// If this node is not among ids, it takes every other step, hands the
	// leadership to one of ids, and returns ErrLeadershipLost. The new leader
	// finishes the change when it is asked for the same voters.
	SetVoters(ctx context.Context, ids []uint64) error

	// Transfer hands the leadership to another voter. On success this node no
	// longer leads.
	Transfer(ctx context.Context) error

	// Suspect passes on evidence, short of proof, that a node is dead, such as a
	// refused connection. A follower that suspects its leader forgets it, until
	// it hears from it again, and asks the others for an election at once. That
	// is held only if a majority has no leader, so a false suspicion by a minority
	// deposes nobody. Call it again whenever there is fresh evidence, since a
	// dead leader's last message may arrive late. Suspect never blocks.
	Suspect(id uint64)

	// Status is cheap, and never blocks.
	Status() Status

	// Close stops the node and its Transport. The Machine is not called
	// afterwards. Closing twice is harmless.
	Close() error
}
