// Package budget is a node's account of the memory and disk that it holds for callers, and
// the rules that share it out. It only counts and compares: whoever holds
// something reports it here, asks before taking more, and gives it up itself.
//
// Every limit on memory is a multiple of --max-bytes, and together they leave the garbage
// collector room within four times that:
//
//	tuples                                            1, or 2 for forced commits
//	tuples and the answers kept for retries           1.5
//	those, watch histories, scans and indexes         2.25
//	waiting callers                                   0.5
//	queued requests, uncommitted replies, recent log  0.125 each
package budget

import "math"

// minUnit is the least that the shares are computed from. A smaller --max-bytes
// limits the tuples alone, since one request can be 16 MiB whatever it says.
const minUnit = 64 << 20

// Part is one kind of thing that a node holds.
type Part uint8

// The parts.
const (
	Tuples Part = iota
	// Answers are those kept for retries.
	Answers
	History
	// Scans are the tuples that only a listing in progress still refers to.
	Scans
	Indexes
	Waiters
	// Queued are the requests that wait for their turn.
	Queued
	// Uncommitted are the replies that wait for a commit.
	Uncommitted
	// Log is the recent entries, which spare a returning node a snapshot.
	Log
	// Checkpoint is on disk: the size of the next one, short of its histories.
	Checkpoint
	// CheckpointHistory is the rest of that.
	CheckpointHistory

	// Parts is how many there are.
	Parts
)

func (p Part) String() string {
	return [Parts]string{
		"tuples", "answers", "history", "scans", "indexes", "waiters", "queued", "uncommitted", "log", "disk", "disk_history",
	}[p]
}

// Usage is the bytes of each part, in a bucket or in a whole node.
type Usage [Parts]int64

// Budget is one node's.
type Budget struct {
	Used Usage

	maxBytes int64
	// unit is what the shares are multiples of, and reserve is the limit on the
	// tuples of forced commits.
	unit, reserve int64
	// disk is the largest checkpoint that the disk has room for.
	disk int64
}

// New returns the budget of a node with the given --max-bytes, and nothing in it.
func New(maxBytes int64) *Budget {
	maxBytes = min(maxBytes, math.MaxInt64/16)
	return &Budget{maxBytes: maxBytes, unit: max(maxBytes, minUnit), reserve: 2*maxBytes + 16<<20, disk: math.MaxInt64 / 16}
}

// Opened is called once the node has read its data back. That may be more than the
// limit allows now, and workers must still be able to set jobs aside.
func (b *Budget) Opened() { b.reserve = max(b.reserve, 2*b.Used[Tuples]) }

// SetDisk says how many bytes of the disk the log could have in all. It must hold
// the last checkpoint, the next one, and as much again of the writes between them.
func (b *Budget) SetDisk(capacity int64) { b.disk = max(capacity, 0) / 10 * 3 }

// Replace changes what one bucket counts for.
func (b *Budget) Replace(was, now *Usage) {
	for p := range b.Used {
		b.Used[p] += now[p] - was[p]
	}
	*was = *now
}

// Limit returns the bytes at which a part meets its limit, given what the others
// use now.
func (b *Budget) Limit(p Part) int64 {
	switch p {
	case Tuples:
		return b.maxBytes
	case Answers:
		return min(b.unit*5/4, b.disk*7/8)
	case History, Scans, Indexes:
		// Each keeps a share of its own, so that none can starve the others.
		u := &b.Used
		free := b.unit*9/4 - u[Tuples] - u[Answers] - u[History] - u[Scans] - u[Indexes]
		if p == Indexes {
			return max(u[p]+free, b.unit/2) // a take by group cannot do without its index
		}
		// What is replaced quickly is in memory twice while a checkpoint is written.
		return min(max(u[p]+free, b.unit/4), b.unit)
	case Checkpoint:
		return b.disk
	case CheckpointHistory:
		return max(b.disk-b.Used[Checkpoint], b.disk/16)
	case Waiters:
		return b.unit / 2
	}
	return b.unit / 8
}

// Left returns the bytes by which a part may grow. It is negative past the limit.
func (b *Budget) Left(p Part) int64 { return b.Limit(p) - b.Used[p] }

// RoomForTuples reports whether more tuples fit in memory. A take turns a tuple into an
// answer, and must never be refused, so it is here that answers are paid for.
func (b *Budget) RoomForTuples(bytes int64) bool {
	tuples := b.Used[Tuples] + bytes
	return tuples <= b.maxBytes && tuples+b.Used[Answers] <= b.unit*3/2
}

// RoomOnDisk reports whether a checkpoint with more tuples would fit. Other primaries
// may be adding as much at this moment, unseen, and a checkpoint that has outgrown
// the disk could never be written. So a large batch needs room for three.
func (b *Budget) RoomOnDisk(bytes int64) bool {
	return b.Left(Checkpoint) >= max(bytes, 3*bytes-b.disk/4)
}

// Overshoot returns the most bytes of tuples with which a checkpoint would still fit,
// though past its limit.
func (b *Budget) Overshoot() int64 { return max(b.Left(Checkpoint), 0) + b.disk/8 }

// RoomInReserve reports whether the tuples of a forced commit fit.
func (b *Budget) RoomInReserve(bytes int64) bool {
	return b.Used[Tuples]+bytes <= b.reserve && b.Left(Checkpoint)+b.disk/4 >= bytes
}

// Crowded reports whether the watch histories must be shortened.
func (b *Budget) Crowded() bool { return b.Left(History) < 0 || b.Left(CheckpointHistory) < 0 }

// RoomForLastCopy reports whether an answer fits that is the last copy of its
// tuples, and that nobody will confirm. Such answers stop well short of the limit
// on all answers, so that they keep no writer out.
func (b *Budget) RoomForLastCopy(bytes int64) bool {
	return b.Used[Answers]+bytes <= min(b.unit, b.disk*3/4)
}

// Swamped reports whether answers have used up even the room that the takes of a full
// node may borrow. Any more, and the next checkpoint might not fit.
func (b *Budget) Swamped() bool {
	u := &b.Used
	inMemory := u[Answers] > b.unit/2 && u[Tuples]+u[Answers] > 2*b.unit
	onDisk := u[Answers] > b.disk/4 && b.Left(Checkpoint) < -b.disk/8
	return inMemory || onDisk
}

// Heap returns what the Go runtime should try to keep the whole process under.
func (b *Budget) Heap() int64 { return b.unit * 13 / 4 }
