package multipaxos

import (
	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/check"
)

// snapshotBytes is the size of commands that brings a snapshot forward.
const snapshotBytes = 2 * paxos.MaxSnapshot

// Ready is the work that a node asks for. Write must be on disk before any of
// the rest is done: messages promise it, and results rest on it.
type Ready struct {
	Write    Write
	Messages []Message
	// Restore, if set, and then Commands go to the machine; see Node.Apply.
	Restore  *Snapshot
	Commands [][]byte
	// Results hold once the machine has had the above.
	Results []Result

	due *Snapshot // lacks only the machine's state after Commands
}

// Empty reports whether there is nothing to do.
func (rd Ready) Empty() bool {
	return rd.Write.Empty() && rd.Restore == nil && rd.due == nil && len(rd.Messages)+len(rd.Commands)+len(rd.Results) == 0
}

// output gathers the next Ready.
type output struct {
	ready      Ready
	saved      State  // as of the last Write
	snapshotAt uint64 // the slot of the last snapshot that was due or installed
	bytes      int    // of the commands since then
}

// Ready returns the work that has built up since the last call. All that was
// proposed in between shares its write and its messages.
func (n *Node) Ready() Ready {
	if n.lead != nil {
		n.lead.flush()
	}
	out := &n.out
	rd := out.ready
	out.ready = Ready{}
	state := State{n.promised, n.log.commit}
	if state != out.saved || len(rd.Write.Entries) > 0 || rd.Write.Snapshot != nil {
		rd.Write.State, out.saved = state, state
	}
	if n.log.commit-out.snapshotAt >= n.cfg.SnapshotEvery || out.bytes >= snapshotBytes {
		rd.due = &Snapshot{Slot: n.log.commit, Fence: n.log.fence, Voters: n.log.voters}
		out.snapshotAt, out.bytes = n.log.commit, 0
	}
	return rd
}

// Apply brings the machine up to rd, and cuts the log if a snapshot is due.
// An error means only that the snapshot was too large, and the log stays uncut.
func (n *Node) Apply(rd Ready, machine paxos.StateMachine) error {
	if rd.Restore != nil {
		machine.Restore(rd.Restore.Data)
	}
	for _, cmd := range rd.Commands {
		machine.Apply(cmd)
	}
	if rd.due == nil || rd.due.Slot <= n.log.base {
		return nil
	}
	s := *rd.due
	s.Data = machine.Snapshot()
	if err := check.Snapshot(s.Data); err != nil {
		return err
	}
	n.log.install(&s)
	n.out.ready.Write.Snapshot = &s
	return nil
}
