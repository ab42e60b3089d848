// Package check refuses arguments that are outside the limits of package paxos,
// in the same words for every engine.
package check

import (
	"fmt"
	"slices"

	"tuplespace.example/tsd/paxos"
)

// Command reports whether Append can take cmd.
func Command(cmd []byte) error {
	if len(cmd) > paxos.MaxCommand {
		return fmt.Errorf("%w: a command of %d bytes is over the limit of %d", paxos.ErrInvalid, len(cmd), paxos.MaxCommand)
	}
	return nil
}

// Snapshot reports whether an engine can keep and send a machine's snapshot.
func Snapshot(data []byte) error {
	if len(data) > paxos.MaxSnapshot {
		return fmt.Errorf("a snapshot of %d bytes is over the limit of %d", len(data), paxos.MaxSnapshot)
	}
	return nil
}

// Voters returns ids in ascending order and without repeats, or the reason why
// SetVoters cannot take them.
func Voters(ids []uint64) ([]uint64, error) {
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	if len(ids) == 0 || len(ids) > paxos.MaxVoters || ids[0] == 0 {
		return nil, fmt.Errorf("%w: the voters must be 1 to %d IDs other than zero", paxos.ErrInvalid, paxos.MaxVoters)
	}
	return ids, nil
}
