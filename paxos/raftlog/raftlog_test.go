package raftlog

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/engine"
	"tuplespace.example/tsd/paxos/internal/paxostest"
)

var _ raft.WithPreVote = (*transport)(nil)

func TestKeepsTheContract(t *testing.T) { paxostest.Run(t, open) }

func BenchmarkThreeVoters(b *testing.B) { paxostest.Benchmark(b, open) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestConfirmIsNotFooledWhereVerifyLeaderIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := paxostest.NewCluster(t, open, 3)
		l := c.Leader().Log.(*raftLog)
		c.Start(4)
		must(t, l.raft.AddNonvoter(serverID(4), address(4), 0, 0).Error())
		synctest.Wait()
		c.Isolate(1, 4)
		if err := l.raft.VerifyLeader().Error(); err != nil {
			t.Fatalf("VerifyLeader no longer counts a non-voter, so the comment on Confirm is out of date: %v", err)
		}
		if _, err := l.Confirm(t.Context()); !errors.Is(err, paxos.ErrLeadershipLost) {
			t.Fatalf("Confirm without a majority returned %v", err)
		}
	})
}

type slowMachine struct{ paxostest.Machine }

func (*slowMachine) Apply([]byte) { time.Sleep(time.Millisecond) }

// Raft never resolves a future that is committed but not applied when it stops.
// The goroutine that waits for one would deadlock the bubble.
func TestCloseAbandonsNoFuture(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := paxostest.NewCluster(t, open, 0).Config(1)
		cfg.Machine = &slowMachine{}
		l, err := Open(cfg)
		must(t, err)
		done := make(chan error, 30)
		for range cap(done) {
			go func() { done <- l.Append(t.Context(), nil) }()
			synctest.Wait()
		}
		must(t, l.Close())
		for range cap(done) {
			if err := <-done; !errors.Is(err, paxos.ErrClosed) {
				t.Errorf("Append returned %v", err)
			}
		}
	})
}

func TestALogOvertakenByASnapshotIsDropped(t *testing.T) {
	cfg, err := engine.Complete(paxostest.NewCluster(t, open, 0).Config(1))
	must(t, err)
	s, err := openStore(cfg, raftConfig(cfg), engine.NewDisk(cfg, nil))
	must(t, err)
	defer s.Close()
	must(t, s.StoreLogs([]*raft.Log{{Index: 2}, {Index: 3}, {Index: 4}}))
	must(t, s.GetLog(1, &raft.Log{}))
	must(t, s.StoreLog(&raft.Log{Index: 2000}))
	if first, err := s.FirstIndex(); first != 2000 || err != nil {
		t.Fatalf("the log starts at %d, %v", first, err)
	}
}

func TestADiskFailureClosesTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := paxostest.NewCluster(t, open, 1).Leader()
		must(t, n.Log.(*raftLog).store.Close())
		if err := n.Append(t.Context(), nil); !errors.Is(err, paxos.ErrClosed) {
			t.Fatalf("Append returned %v", err)
		}
		synctest.Wait()
		if _, err := n.Confirm(t.Context()); !errors.Is(err, paxos.ErrClosed) || len(n.Machine.Commands()) > 0 {
			t.Fatalf("Confirm returned %v, with the commands %q", err, n.Machine.Commands())
		}
	})
}

func TestADamagedSnapshotIsDamageOnlyIfNothingStandsInForIt(t *testing.T) {
	const stored = "1-1028-946684801556"
	for _, c := range []struct {
		name, file string
		damaged    bool
	}{
		{stored, "state.bin", true},
		{stored, "meta.json", true},
		{"1-5000-946684801557", "meta.json", true}, // it had overtaken the log
		{"1-1029-946684801557", "meta.json", false},
		{"1-7-946684801555", "meta.json", false},
	} {
		cfg := paxostest.NewCluster(t, open, 0).Config(1)
		must(t, os.CopyFS(cfg.Dir, os.DirFS("testdata/format1")))
		dir := filepath.Join(cfg.Dir, "snapshots", c.name)
		must(t, os.MkdirAll(dir, 0o700))
		must(t, os.WriteFile(filepath.Join(dir, c.file), []byte("garbage"), 0o600))
		l, err := Open(cfg)
		if err == nil {
			must(t, l.Close())
		}
		if (err != nil) != c.damaged || errors.Is(err, paxos.ErrDamaged) != c.damaged {
			t.Errorf("with %s/%s spoiled, got the error %v", c.name, c.file, err)
		}
	}
}
