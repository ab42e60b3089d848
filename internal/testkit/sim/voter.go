package sim

import (
	"context"
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/manager"
	"tuplespace.example/tsd/paxos/multipaxos"
)

// voter is a process's manager and its consensus log. A nil one does nothing.
type voter struct {
	*process
	state   manager.Machine
	manager *manager.Manager
	node    *multipaxos.Node
	calls   map[multipaxos.Call]func(multipaxos.Result)
	// syncing is set while a Ready waits for the disk.
	syncing bool
	// muted stands for a manager that is down while its server runs.
	muted bool
}

func newVoter(p *process) *voter {
	v := &voter{process: p, calls: map[multipaxos.Call]func(multipaxos.Result){}}
	var genesis *view.View
	if p.dir.View().FoundedBy(p.id) {
		genesis = p.dir.View()
	}
	v.manager = manager.New(p.id, &v.state, genesis, v)
	v.manager.Nonce = p.rand.Uint64()
	saved := p.disk.consensus
	saved.Entries = slices.Clone(saved.Entries)
	var err error
	v.node, err = multipaxos.New(multipaxos.Config{
		ID: uint64(p.id), Found: genesis != nil, Seed: p.rand.Uint64(), SnapshotEvery: pick[uint64](p.rand, 4, 1024),
		Reached: func(branch string) { p.mark("paxos: " + branch) },
	}, saved)
	if err != nil {
		p.failf("%v: %v", p.machine, err)
	}
	v.drive()
	return v
}

func (v *voter) active() bool { return v != nil && !v.muted }

func (v *voter) tick() {
	if v.active() {
		v.node.Tick()
		v.manager.Tick(v.node.Status())
		v.drive()
	}
}

func (v *voter) hear(from view.NodeID, b *wire.Heartbeat) {
	if v.active() {
		v.manager.Heartbeat(from, b)
		v.drive()
	}
}

// suspect passes on that a node has refused a connection.
func (v *voter) suspect(id view.NodeID) {
	if v.active() {
		v.suspects[id] = true
		v.node.Suspect(uint64(id))
		v.manager.Refused(id)
		v.drive()
	}
}

// reached passes on that a message has come from a node.
func (v *voter) reached(id view.NodeID) {
	if v != nil && v.suspects[id] {
		delete(v.suspects, id)
		v.manager.Reached(id)
	}
}

func (v *voter) leads() bool { return v.active() && v.node.Status().Leading }

func (v *voter) kill(id view.NodeID) {
	v.manager.Kill(id, func(err *wire.Error) {
		if err != nil && err.Code == wire.Refused {
			v.mark("kill refused")
		}
	})
	v.drive()
}

func (v *voter) set(a view.Amendment) {
	v.manager.Set(a, func(err *wire.Error) {
		if err == nil {
			v.mark("settings amended")
		}
	})
	v.drive()
}

func (v *voter) resign() {
	if v.leads() {
		v.track(v.node.Transfer())(func(multipaxos.Result) {})
		v.drive()
	}
}

// drive carries out what multi-Paxos asks for, a write at a time.
func (v *voter) drive() {
	for !v.syncing {
		rd := v.node.Ready()
		if rd.Empty() {
			return
		}
		if rd.Write.Empty() {
			v.finish(rd)
			continue
		}
		v.syncing = true
		v.later(v.diskTime(), func() {
			if v.disk.voteFails {
				v.failWrite(rd)
				return
			}
			v.syncing = false
			v.disk.consensus.Save(rd.Write)
			v.finish(rd)
			v.drive()
		})
	}
}

// failWrite ends the process, as a node does that cannot keep its votes. The write
// may have reached the disk all the same.
func (v *voter) failWrite(rd multipaxos.Ready) {
	v.mark("consensus write failed")
	v.disk.voteFails = false
	if v.chance(0.5) {
		v.disk.consensus.Save(rd.Write)
	}
	v.crash(false)
	v.restartSoon()
}

func (v *voter) finish(rd multipaxos.Ready) {
	for _, m := range rd.Messages {
		v.net.datagram(v.site, v.byID[view.NodeID(m.To)], func(q *process) {
			if q.voter.active() && v.speaksWith(q) {
				q.voter.node.Step(m)
				q.voter.drive()
			}
		})
	}
	if err := v.node.Apply(rd, (*watchedState)(v)); err != nil {
		v.failf("%v: %v", v.machine, err)
	}
	for _, result := range rd.Results {
		v.end(result)
	}
}

func (v *voter) end(result multipaxos.Result) {
	if done, ok := v.calls[result.Call]; ok {
		delete(v.calls, result.Call)
		done(result)
	}
}

// track returns a function that says what to do when a call ends or times out.
func (v *voter) track(call multipaxos.Call, err error) func(done func(multipaxos.Result)) {
	return func(done func(multipaxos.Result)) {
		if err != nil {
			v.later(0, func() { done(multipaxos.Result{Err: err}); v.drive() })
			return
		}
		v.calls[call] = done
		v.later(4*failureTimeout, func() {
			if v.calls[call] != nil {
				v.node.Abandon(call)
				v.end(multipaxos.Result{Call: call, Err: context.DeadlineExceeded})
				v.drive()
			}
		})
	}
}

// Confirm, Append and SetVoters are the manager's Output, with the process's Send and Mark.
func (v *voter) Confirm() {
	v.track(v.node.Confirm())(func(r multipaxos.Result) { v.manager.Confirmed(r.Term, r.Err) })
}

func (v *voter) Append(command []byte) {
	v.oracle.proposed(command)
	v.track(v.node.Append(command))(func(r multipaxos.Result) { v.manager.Appended(r.Err) })
}

func (v *voter) SetVoters(ids []uint64) {
	v.logf("%v sets the voters to %x", v.machine, ids)
	v.track(v.node.SetVoters(ids))(func(multipaxos.Result) { v.manager.VotersSet() })
}

// watchedState shows the oracle each view that a voter comes to.
type watchedState voter

func (s *watchedState) Snapshot() []byte { return s.state.Snapshot() }

func (s *watchedState) Apply(command []byte) {
	s.state.Apply(command)
	s.oracle.decided(s.state.View(), s.state.Snapshot())
}

func (s *watchedState) Restore(snapshot []byte) {
	s.state.Restore(snapshot)
	s.oracle.decided(s.state.View(), s.state.Snapshot())
}
