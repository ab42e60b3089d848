package replica

import (
	"slices"
	"sort"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// entryOverhead is what an entry is taken to cost in memory, beyond its effects.
const entryOverhead = 64

// log is the latest entries, and the state that all entries so far have made.
//
// Entries are applied before they commit, so the log must be able to go back. It
// does that from a savepoint, a copy-on-write snapshot of a committed state,
// which is also what learners and checkpoints are given. Always
// base ≤ saved ≤ committed ≤ end.
type log struct {
	state *store.State
	// open has the primary's effects that are applied but not yet in an entry.
	open store.Batch

	base    wire.Position // just before the first entry kept
	entries []wire.Entry
	// offsets[i] is the size of all entries up to index base+i, from any origin.
	offsets   []int64
	committed uint64

	saved savepoint
	// candidate becomes the savepoint when it commits.
	candidate *savepoint
	unsaved   int // ticks for which there have been entries past saved

	applier store.Applier
}

type savepoint struct {
	at       wire.Position
	snapshot *store.Snapshot
}

// reset replaces everything with a committed state.
func (l *log) reset(at wire.Position, s *store.State) {
	*l = log{state: s, base: at, offsets: []int64{0}, committed: at.Index, saved: savepoint{at, s.Snapshot()}}
}

func (l *log) last() uint64 { return l.base.Index + uint64(len(l.entries)) }

func (l *log) end() wire.Position { return l.position(l.last()) }

// position returns the position of an index from base to last.
func (l *log) position(index uint64) wire.Position {
	if index == l.base.Index {
		return l.base
	}
	return wire.Position{View: l.entries[index-l.base.Index-1].View, Index: index}
}

func (l *log) has(p wire.Position) bool {
	return l.base.Index <= p.Index && p.Index <= l.last() && l.position(p.Index) == p
}

// after returns the entries after an index from base to last.
func (l *log) after(index uint64) []wire.Entry { return l.entries[index-l.base.Index:] }

// size returns the bytes of the entries that are kept after from, up to to.
func (l *log) size(from, to uint64) int64 {
	offset := func(index uint64) int64 { return l.offsets[min(max(index, l.base.Index), l.last())-l.base.Index] }
	return offset(to) - offset(from)
}

// push adds an entry whose effects the state already has.
func (l *log) push(e wire.Entry, saveEvery int64) {
	l.entries = append(l.entries, e)
	l.offsets = append(l.offsets, l.offsets[len(l.offsets)-1]+int64(len(e.Effects))+entryOverhead)
	if l.candidate == nil && l.size(l.saved.at.Index, l.last()) >= saveEvery {
		l.propose()
	}
}

// apply applies an entry and adds it. After an error the log is as it was.
func (l *log) apply(e wire.Entry, saveEvery int64) error {
	if err := l.applier.Apply(l.state, e.Effects); err != nil {
		l.cut(l.last())
		return err
	}
	l.push(e, saveEvery)
	return nil
}

func (l *log) commit(index uint64) {
	l.committed = max(l.committed, index)
	if l.candidate != nil && l.candidate.at.Index <= l.committed {
		l.saved, l.candidate, l.unsaved = *l.candidate, nil, 0
	}
}

func (l *log) propose() {
	l.candidate = &savepoint{l.end(), l.state.Snapshot()}
	l.commit(0)
}

// save proposes a savepoint, if it is the time for one.
func (l *log) save() {
	if l.candidate == nil && l.open.Len() == 0 && l.last() > l.saved.at.Index {
		l.propose()
	}
}

// tick moves the savepoint on now and then, since an old one holds on to memory.
func (l *log) tick() {
	if l.last() == l.saved.at.Index || l.candidate != nil {
		return
	}
	l.unsaved++
	if l.unsaved >= 2*view.TicksPerTimeout {
		l.save()
	}
}

// cut drops the entries after index, which is not below committed.
func (l *log) cut(index uint64) {
	n := index - l.base.Index
	clear(l.entries[n:])
	l.entries, l.offsets, l.candidate = l.entries[:n], l.offsets[:n+1], nil
	l.state = l.saved.snapshot.State()
	for _, e := range l.after(l.saved.at.Index) {
		if err := l.applier.Apply(l.state, e.Effects); err != nil {
			panic("replica: an entry that was applied once does not apply again: " + err.Error())
		}
	}
}

// trim forgets about so many bytes of the oldest entries, but none after limit.
func (l *log) trim(bytes int64, limit uint64) {
	// Entries after the savepoint must stay, so it moves on if they are wanted too.
	if l.size(0, l.saved.at.Index) < bytes && l.size(l.saved.at.Index, l.last()) >= entrySize {
		l.save()
	}
	limit = min(max(limit, l.base.Index), l.saved.at.Index)
	n := sort.Search(int(limit-l.base.Index), func(i int) bool { return l.offsets[i]-l.offsets[0] >= bytes })
	l.base = l.position(l.base.Index + uint64(n))
	clear(l.entries[:n])
	l.entries, l.offsets = l.entries[n:], l.offsets[n:]
	if n > len(l.entries) {
		l.entries, l.offsets = slices.Clone(l.entries), slices.Clone(l.offsets)
	}
}

// lastOf returns the last position, from base on, whose view is at most v.
func (l *log) lastOf(v uint64) wire.Position {
	n := sort.Search(len(l.entries), func(i int) bool { return l.entries[i].View > v })
	return l.position(l.base.Index + uint64(n))
}

// ends returns the last position of each view back to the committed one.
func (l *log) ends() []wire.Position {
	ends := []wire.Position{l.end()}
	for committed := l.position(l.committed).View; len(ends) < wire.MaxEnds && ends[len(ends)-1].View > committed; {
		ends = append(ends, l.lastOf(ends[len(ends)-1].View-1))
	}
	return ends
}

// shared returns the index up to which the reported log is the same as this one,
// if entries alone can bring it up to date from there.
func (l *log) shared(m *wire.Report) (index uint64, ok bool) {
	for _, theirs := range m.Ends {
		// One primary wrote all of a view's entries, so of two logs that have some,
		// the one with fewer has a prefix of the other's.
		ours := l.lastOf(theirs.View)
		if ours.View == theirs.View {
			index = min(ours.Index, theirs.Index)
			return index, index >= l.base.Index && index >= m.Committed
		}
	}
	return 0, false
}
