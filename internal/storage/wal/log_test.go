package wal

import (
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

func TestRecordsOfEverySizeComeBackFromARealDisk(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "log")
	var want []string
	for _, sizes := range [][]int{
		{0, 1, sectorData - 3, sectorData - 2, sectorData - 1},
		{vfs.BlockSize, firstSegmentSize, 3},
		{2*maxPiece + 1, 5},
		nil,
	} {
		var got []string
		l, err := Open(vfs.OS, dir, Options{}, func(r []byte) error {
			got = append(got, string(r))
			return nil
		})
		must(t, err)
		if !slices.Equal(got, want) || l.Doubtful() {
			t.Fatalf("replayed %.12q, want %.12q; doubtful: %v", got, want, l.Doubtful())
		}
		for _, size := range sizes {
			want = append(want, record(len(want), size))
			commitEach(t, l, want[len(want)-1])
		}
		if len(sizes) == 3 {
			must(t, finishWith(begin(t, l), want...))
		}
		must(t, l.Close())
	}
}

func TestACommitIsOneWriteAndOneSyncAndAllocatesNothing(t *testing.T) {
	fs := memfs.New()
	l, err := Open(fs, logDir, Options{}, discard)
	must(t, err)
	var calls []memfs.Kind
	fs.SetHook(func(op memfs.Op) error {
		calls = append(calls, op.Kind)
		return nil
	})
	batch := batchOf("one", record(2, 3000))
	must(t, l.Commit(&Batch{}))
	must(t, l.Commit(batch))
	if !slices.Equal(calls, []memfs.Kind{memfs.OpWrite, memfs.OpSync}) {
		t.Errorf("the calls were %v", calls)
	}
	fs.SetHook(nil)
	n := testing.AllocsPerRun(10, func() { must(t, l.Commit(batch)) })
	if n != 0 {
		t.Errorf("a commit allocates %v times", n)
	}
}

func TestABatchJoinsPartsAndCanBeReused(t *testing.T) {
	fs := memfs.New()
	l := reopen(t, fs)
	b := batchOf("forgotten")
	b.Reset()
	b.Add([]byte("ab"), nil, []byte("c"))
	b.Add()
	must(t, l.Commit(b))
	reopen(t, fs, "abc", "")
}

func TestTooLargeARecordIsRefusedAndHarmsNothing(t *testing.T) {
	fs := memfs.New()
	l := reopen(t, fs)
	huge, b, c := make([]byte, MaxRecord+1), batchOf("unwanted"), begin(t, l)
	b.Add(huge)
	commit, add := l.Commit(b), c.Add(huge)
	if !errors.Is(commit, ErrTooLarge) || !errors.Is(add, ErrTooLarge) {
		t.Errorf("got %v and %v", commit, add)
	}
	b.Reset()
	b.Add([]byte("after"))
	must(t, l.Commit(b))
	must(t, finishWith(c, "state"))
	reopen(t, fs, "state", "after")
}

func TestAClosedLogRefusesEverything(t *testing.T) {
	fs := memfs.New()
	l := reopen(t, fs)
	c := begin(t, l)
	must(t, l.Close())
	_, err := l.BeginCheckpoint()
	for i, err := range []error{err, l.Commit(batchOf("a")), c.Add(nil), c.Finish(), l.Close()} {
		if !errors.Is(err, ErrClosed) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
	reopen(t, fs)
}

func TestAnErrorFromReplayChangesNothing(t *testing.T) {
	before := sample(t, false)
	fs, refusal := before.disk(t), errors.New("another cluster's log")
	if _, err := Open(fs, logDir, small, func([]byte) error { return refusal }); !errors.Is(err, refusal) {
		t.Errorf("got %v", err)
	}
	if !maps.Equal(readFiles(t, fs, logDir), before) {
		t.Error("the log was changed")
	}
}

func TestSizeCountsTheCommitsSinceTheLastCheckpoint(t *testing.T) {
	fs := memfs.New()
	l := reopen(t, fs)
	commitEach(t, l, record(0, 3000))
	c := begin(t, l)
	after := []string{record(1, 1000), record(2, 2500), "3"}
	commitEach(t, l, after...)
	must(t, finishWith(c))
	live, replayed := l.Size(), reopen(t, fs, after...).Size()
	if live != 10*sectorSize || replayed != live {
		t.Errorf("the size is %d, and %d after a restart", live, replayed)
	}
}

func TestAnAbortedCheckpointLeavesNoTrace(t *testing.T) {
	fs := memfs.New()
	l := reopen(t, fs)
	commitEach(t, l, "a")
	before, c := readFiles(t, fs, logDir), begin(t, l)
	must(t, c.Add(make([]byte, checkpointFrame)))
	if _, err := l.BeginCheckpoint(); !errors.Is(err, ErrCheckpointing) {
		t.Errorf("a second checkpoint: got %v", err)
	}
	c.Abort()
	if err := c.Finish(); !errors.Is(err, ErrClosed) || !maps.Equal(readFiles(t, fs, logDir), before) {
		t.Errorf("got %v, with %v", err, readFiles(t, fs, logDir).names())
	}
	must(t, finishWith(begin(t, l), "state"))
	reopen(t, fs, "state")
}

func TestDiskUseFollowsTheLiveDataThroughChurnAndCrashes(t *testing.T) {
	fs, r, state := memfs.New(), seeded(1), record(0, 2000)
	l := reopen(t, fs)
	for round := range 200 {
		for range 10 {
			commitEach(t, l, record(round, r.IntN(2000)))
		}
		must(t, finishWith(begin(t, l), state))
		if round%7 == 0 {
			fs.Crash(r)
			l = reopen(t, fs, state)
		}
		f := readFiles(t, fs, logDir)
		if f.bytes() > 3*vfs.BlockSize {
			t.Fatalf("round %d: %d bytes in %v", round, f.bytes(), f.names())
		}
	}
}

// A commit can queue behind one call of a checkpoint, but waits for no lock of
// it unless it needs a new segment.
func TestACheckpointWorksInSmallStepsAndACommitPassesEach(t *testing.T) {
	fs := memfs.New()
	l, err := Open(fs, logDir, Options{}, discard)
	must(t, err)
	large := record(0, removalStep+maxPiece)
	must(t, finishWith(begin(t, l), large))

	want, calls, inside := []string{large}, map[memfs.Kind]int{}, false
	c := begin(t, l)
	fs.SetHook(func(op memfs.Op) error {
		if !inside {
			calls[op.Kind]++
			if op.Len > maxPiece+vfs.BlockSize {
				t.Errorf("%+v is too large a step", op)
			}
			inside, want = true, append(want, record(len(want), 9))
			commitEach(t, l, want[len(want)-1])
			inside = false
		}
		return nil
	})
	must(t, finishWith(c, large))
	fs.SetHook(nil)
	if calls[memfs.OpTruncate] == 0 {
		t.Errorf("the old checkpoint was freed at once: %v", calls)
	}
	reopen(t, fs, want...)
}

func TestCheckpointsRunBesideCommits(t *testing.T) {
	fs := memfs.New()
	l := reopen(t, fs)
	var state []string
	var wg sync.WaitGroup
	for i := range 300 {
		state = append(state, record(i, 700))
		commitEach(t, l, state[i])
		if c, err := l.BeginCheckpoint(); !errors.Is(err, ErrCheckpointing) {
			must(t, err)
			snapshot := state
			wg.Go(func() {
				if err := finishWith(c, snapshot...); err != nil {
					t.Error(err)
				}
			})
		}
	}
	wg.Wait()
	fs.Crash(nil)
	reopen(t, fs, state...)
}
