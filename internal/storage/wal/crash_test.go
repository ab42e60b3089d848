package wal

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"

	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

// A user drives a log, and knows what it was promised. Its checkpoints hold
// every record so far, so a replay is always the whole history.
type user struct {
	fs      *memfs.FS
	log     *Log
	open    *Checkpoint
	state   []string // that the open checkpoint stands for
	acked   []string
	pending []string // of the commit under way
}

type action func(*user) error

func start(u *user) (err error) {
	u.log, _, err = tryOpen(u.fs)
	return err
}

func stop(u *user) error { return u.log.Close() }

func commit(sizes ...int) action {
	return func(u *user) error {
		for i, size := range sizes {
			u.pending = append(u.pending, record(len(u.acked)+i, size))
		}
		err := u.log.Commit(batchOf(u.pending...))
		if err == nil {
			u.acked, u.pending = append(u.acked, u.pending...), nil
		}
		return err
	}
}

func beginCheckpoint(u *user) (err error) {
	u.state = u.acked
	u.open, err = u.log.BeginCheckpoint()
	return err
}

func finishCheckpoint(u *user) error { return finishWith(u.open, u.state...) }

// life has every kind of step: new segments, checkpoints at and off their
// borders, a clean restart and one after the process died.
var life = []action{
	start, commit(10), commit(700, 0, 900), commit(5000),
	beginCheckpoint, commit(20), finishCheckpoint, commit(1500), stop,
	start, commit(30), beginCheckpoint, finishCheckpoint, commit(3000), commit(40),
	start, commit(600), beginCheckpoint, commit(3000), finishCheckpoint, stop,
}

func (u *user) live(actions []action) error {
	for _, act := range actions {
		if err := act(u); err != nil {
			return err
		}
	}
	return nil
}

// recovers requires that fs holds all that was acknowledged, and all or none of
// the commit under way, with no doubt. It returns the log and what it holds.
func (u *user) recovers(t *testing.T, fs *memfs.FS, when string) (*Log, []string) {
	t.Helper()
	l, got, err := tryOpen(fs)
	if err != nil {
		t.Fatalf("%s: %v", when, err)
	}
	if !slices.Equal(got, u.acked) && !slices.Equal(got, slices.Concat(u.acked, u.pending)) || l.Doubtful() {
		t.Fatalf("%s: replayed %.6q, want %.6q and perhaps %.6q; doubtful: %v", when, got, u.acked, u.pending, l.Doubtful())
	}
	return l, got
}

// goesOn also requires that what was replayed is durable, and the log usable.
func (u *user) goesOn(t *testing.T, fs *memfs.FS, when string) {
	t.Helper()
	l, got := u.recovers(t, fs, when)
	idle := fs.Clone()
	idle.Crash(nil)
	(&user{acked: got}).recovers(t, idle, when+", and another crash")
	commitEach(t, l, "next")
	fs.Crash(nil)
	(&user{acked: append(got, "next")}).recovers(t, fs, when+", a commit and another crash")
}

// beforeEveryCall passes check a copy of the disk as it is before each call.
func beforeEveryCall(fs *memfs.FS, check func(disk *memfs.FS, when string)) {
	n := 0
	fs.SetHook(func(op memfs.Op) error {
		n++
		check(fs.Clone(), fmt.Sprintf("before call %d %v", n, op))
		return nil
	})
}

func TestNothingAcknowledgedIsLostInACrashAtAnyCall(t *testing.T) {
	u, r := &user{fs: memfs.New()}, seeded(1)
	beforeEveryCall(u.fs, func(disk *memfs.FS, when string) {
		for range 4 {
			crashed := disk.Clone()
			crashed.Crash(r)
			u.goesOn(t, crashed, "a power cut "+when)
		}
		u.goesOn(t, disk, "a kill "+when)
	})
	must(t, u.live(life))
}

func TestACrashDuringRecoveryLosesNothing(t *testing.T) {
	u, r := &user{fs: memfs.New()}, seeded(2)
	u.fs.SetHook(func(op memfs.Op) error {
		if op.Kind != memfs.OpSync && op.Kind != memfs.OpSyncDir {
			return nil
		}
		disk := u.fs.Clone()
		if r.IntN(3) > 0 {
			disk.Crash(r)
		}
		beforeEveryCall(disk, func(again *memfs.FS, when string) {
			again.Crash(r)
			u.recovers(t, again, fmt.Sprintf("a crash at %v, and one %s", op, when))
		})
		u.recovers(t, disk, fmt.Sprint("a crash at ", op))
		return nil
	})
	must(t, u.live(life))
}

func TestACommitInPiecesIsAllOrNothing(t *testing.T) {
	u, r := &user{fs: memfs.New()}, seeded(3)
	must(t, u.live([]action{start, commit(10)}))
	beforeEveryCall(u.fs, func(disk *memfs.FS, when string) {
		disk.Crash(r)
		u.recovers(t, disk, when)
	})
	must(t, commit(10, maxPiece+5000)(u))
}

func TestAFailedCallEndsTheLogAndLosesNothing(t *testing.T) {
	for _, fault := range []error{syscall.EIO, memfs.ShortWrite{N: 1500}} {
		for n := 1; failCall(t, n, fault); n++ {
		}
	}
}

// failCall lives a life in which the nth call fails, if there are so many.
func failCall(t *testing.T, n int, fault error) bool {
	u, calls := &user{fs: memfs.New()}, 0
	var failed memfs.Op
	var failing *Log
	u.fs.SetHook(func(op memfs.Op) error {
		calls++
		if calls == n {
			failed, failing = op, u.log
			return fault
		}
		return nil
	})
	var err error
	for _, act := range life {
		was := u.log
		err = act(u)
		if err != nil {
			if u.log != was {
				failing = nil // It was Open that failed.
			}
			break
		}
	}
	if calls < n {
		return false
	}
	when := fmt.Sprintf("%v from call %d %v", fault, n, failed)
	// Closing a file that was only read, or is already synced, may fail unseen.
	if !errors.Is(err, fault) && (err != nil || failed.Kind != memfs.OpClose) {
		t.Fatalf("%s: got %v", when, err)
	}
	if err != nil && failing != nil {
		before := calls
		_, begun := failing.BeginCheckpoint()
		if failing.Commit(batchOf("late")) == nil || begun == nil || calls != before || failing.Close() == nil {
			t.Fatalf("%s: the log went on", when)
		}
	}
	u.fs.SetHook(nil)
	crashed := u.fs.Clone()
	crashed.Crash(seeded(n))
	u.goesOn(t, crashed, when+" and a power cut")
	u.goesOn(t, u.fs, when)
	return true
}

func TestEverySubsetOfACommitsSectorsIsATear(t *testing.T) {
	const sectors = 4
	fs := memfs.New()
	last := record(1, sectors*sectorData-9)
	commitEach(t, reopen(t, fs), "first", last)
	whole := readFiles(t, fs, logDir)
	for lost := 1; lost < 1<<sectors; lost++ {
		torn := whole
		for i := range sectors {
			if lost>>i&1 != 0 {
				torn = torn.patch(segmentName(0), (2+i)*sectorSize, blankSector)
			}
		}
		(&user{acked: []string{"first"}}).goesOn(t, torn.disk(t), fmt.Sprintf("without sectors %04b", lost))
	}
}
