package multipaxos

import (
	"errors"
	"fmt"
	"slices"
)

const (
	// window is how far past its commit a node accepts or proposes.
	window = 1024
	// A message holds at most batchEntries entries, and stops at the one that
	// brings it to batchBytes.
	batchEntries = 64
	batchBytes   = 1 << 20
)

// log is a node's slots, and what the chosen ones add up to.
type log struct {
	snapshot *Snapshot // may be nil
	base     uint64    // the snapshot's slot
	entries  []Entry   // from base+1 on; a gap is a zero Entry

	commit uint64
	fence  Ballot   // the highest Origin up to commit
	voters []uint64 // of slot commit+1; replaced, never changed
}

// load takes a disk's snapshot and entries, and chooses none of the entries.
func (l *log) load(d Disk) error {
	if d.Snapshot != nil {
		l.install(d.Snapshot)
	}
	if d.State.Commit < l.base {
		return errors.New("the snapshot is ahead of the commit")
	}
	for _, e := range d.Entries {
		if e.Slot <= l.end() || e.Slot > d.State.Commit+window || (e.Slot > l.end()+1 && l.end() < d.State.Commit) {
			return fmt.Errorf("slot %d follows slot %d", e.Slot, l.end())
		}
		l.put(e)
	}
	if l.end() < d.State.Commit {
		return fmt.Errorf("the chosen slot %d is missing", l.end()+1)
	}
	return nil
}

func (l *log) end() uint64 { return l.base + uint64(len(l.entries)) }

// at returns a zero Entry for a gap. The slot must be past the snapshot.
func (l *log) at(slot uint64) Entry {
	if slot > l.end() {
		return Entry{}
	}
	return l.entries[slot-l.base-1]
}

func (l *log) put(e Entry) {
	for l.end() < e.Slot {
		l.entries = append(l.entries, Entry{})
	}
	l.entries[e.Slot-l.base-1] = e
}

// open reports whether a value may still be accepted for slot.
func (l *log) open(slot uint64) bool { return slot > l.commit && slot-l.commit <= window }

// through returns the slot up to which all are chosen or accepted in b.
func (l *log) through(b Ballot) uint64 {
	slot := l.commit
	for slot < l.end() && l.at(slot+1).Ballot == b {
		slot++
	}
	return slot
}

// batch returns one message's worth of the entries in [from, to], and the
// first slot that it does not cover.
func (l *log) batch(from, to uint64) (entries []Entry, next uint64) {
	size := 0
	for next = from; next <= to && len(entries) < batchEntries && size < batchBytes; next++ {
		e := l.at(next)
		if e.Slot != 0 {
			entries = append(entries, e)
			size += len(e.Command)
		}
	}
	return entries, next
}

// chooseNext commits one more slot, and reports whether its value takes effect.
func (l *log) chooseNext() (Value, bool) {
	l.commit++
	v := l.at(l.commit).Value
	if v.Origin.less(l.fence) {
		return v, false
	}
	l.fence = v.Origin
	if v.Kind == Voters {
		l.voters = v.Voters
	}
	return v, true
}

// install replaces the slots up to s.Slot with s. Later ones stay, since an
// acceptor must not forget what it accepted.
func (l *log) install(s *Snapshot) {
	l.entries = slices.Delete(l.entries, 0, int(min(s.Slot, l.end())-l.base))
	l.snapshot, l.base = s, s.Slot
	if s.Slot > l.commit {
		l.commit, l.fence, l.voters = s.Slot, s.Fence, s.Voters
	}
}
