package raftlog

import (
	"io"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/check"
)

// machine is a StateMachine as a raft.FSM.
type machine struct{ state paxos.StateMachine }

func (m machine) Apply(entry *raft.Log) any {
	m.state.Apply(entry.Data)
	return nil
}

// StoreConfiguration makes raft count a change of voters as applied. Without
// it, raft takes no snapshot until a command follows the change.
func (m machine) StoreConfiguration(uint64, raft.Configuration) {}

func (m machine) Snapshot() (raft.FSMSnapshot, error) {
	data := m.state.Snapshot()
	if err := check.Snapshot(data); err != nil {
		return nil, err
	}
	return snapshot(data), nil
}

func (m machine) Restore(r io.ReadCloser) error {
	data, err := io.ReadAll(io.LimitReader(r, paxos.MaxSnapshot+1))
	if err != nil {
		return err
	}
	if err := check.Snapshot(data); err != nil {
		return err
	}
	m.state.Restore(data)
	return nil
}

// snapshot is already a copy, because Persist runs beside Apply.
type snapshot []byte

// Persist leaves it to raft to close or cancel the sink.
func (s snapshot) Persist(sink raft.SnapshotSink) error {
	_, err := sink.Write(s)
	return err
}

func (s snapshot) Release() {}
