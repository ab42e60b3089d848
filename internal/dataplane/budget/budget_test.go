package budget

import (
	"math"
	"testing"
)

const unit = 128 << 20

func holding(u Usage) *Budget {
	b := New(unit)
	b.Replace(new(Usage), &u)
	return b
}

func TestLastCopiesLeaveRoomForWriters(t *testing.T) {
	b := holding(Usage{Answers: unit})
	if b.RoomForLastCopy(1) || b.Left(Answers) <= 0 || !b.RoomForTuples(unit/2) || b.RoomForTuples(unit/2+1) {
		t.Errorf("with %v", b.Used)
	}
}

func TestASharedPartBorrowsWhatIsFreeAndKeepsItsOwnShare(t *testing.T) {
	got := holding(Usage{Tuples: unit / 4, Indexes: unit}).Limit(Indexes)
	if got != 2*unit {
		t.Errorf("beside few tuples, the limit is %d", got)
	}
	b := holding(Usage{Tuples: unit, Answers: unit / 2, Indexes: unit, History: unit / 8})
	if b.Left(Indexes) >= 0 || b.Crowded() {
		t.Errorf("the indexes have %d left, and crowded is %v", b.Left(Indexes), b.Crowded())
	}
}

func TestTheDiskThatTheManualAsksForHoldsAllTheTuples(t *testing.T) {
	const setAside = 10 << 20
	b := holding(Usage{Checkpoint: unit - 16<<20})
	b.SetDisk(4*unit + 100<<20 - setAside)
	if !b.RoomOnDisk(16 << 20) {
		t.Errorf("only %d bytes are left", b.Left(Checkpoint))
	}
}

func TestThreeBatchesAtOnceCannotOutgrowASmallDisk(t *testing.T) {
	const capacity = 40 << 20
	b := New(unit)
	b.SetDisk(capacity)
	for batch := int64(1 << 20); b.RoomOnDisk(batch); batch += 1 << 20 {
		if 2*3*batch > capacity {
			t.Fatalf("after three batches of %d bytes there is no room for two checkpoints", batch)
		}
	}
}

func TestTheReserveOutgrowsWhatWasReadBack(t *testing.T) {
	b := holding(Usage{Tuples: 5 * unit})
	b.Opened()
	if b.RoomForTuples(1) || !b.RoomInReserve(unit) || b.RoomInReserve(6*unit) {
		t.Errorf("the reserve is %d", b.reserve)
	}
}

func TestAHugeLimitDoesNotOverflow(t *testing.T) {
	b := New(math.MaxInt64)
	for part := range Parts {
		if b.Limit(part) <= 0 || b.Heap() <= 0 {
			t.Errorf("the limit of %v is %d", part, b.Limit(part))
		}
	}
}
