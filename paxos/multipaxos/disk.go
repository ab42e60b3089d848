package multipaxos

import (
	"cmp"
	"slices"
)

// State is what a node must remember besides its log.
type State struct {
	// Promised is the ballot below which the node accepts nothing.
	Promised Ballot
	// Commit is the last slot that it knows to be chosen.
	Commit uint64
}

// Write is one atomic change to a node's disk.
type Write struct {
	// State is zero if, and only if, there is nothing to write.
	State State
	// Entries replace those in the same slots, in this order.
	Entries []Entry
	// Snapshot, if set, then replaces the old one and all entries up to its slot.
	Snapshot *Snapshot
}

// Empty reports whether there is nothing to write.
func (w Write) Empty() bool { return w.State == State{} }

// Disk is all that a node has written. The zero Disk is a new node's.
type Disk struct {
	State    State
	Snapshot *Snapshot
	// Entries is in order of slot, and may have gaps past State.Commit.
	Entries []Entry
}

// Save makes d what a real disk would hold after w.
func (d *Disk) Save(w Write) {
	if w.Empty() {
		return
	}
	d.State = w.State
	for _, e := range w.Entries {
		i, found := d.find(e.Slot)
		if found {
			d.Entries[i] = e
		} else {
			d.Entries = slices.Insert(d.Entries, i, e)
		}
	}
	if w.Snapshot != nil {
		i, _ := d.find(w.Snapshot.Slot + 1)
		d.Snapshot, d.Entries = w.Snapshot, slices.Delete(d.Entries, 0, i)
	}
}

func (d *Disk) find(slot uint64) (int, bool) {
	return slices.BinarySearchFunc(d.Entries, slot, func(e Entry, slot uint64) int { return cmp.Compare(e.Slot, slot) })
}
