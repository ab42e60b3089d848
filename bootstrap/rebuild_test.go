package bootstrap

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
)

func zeroConsensusFiles(dir string) error {
	for _, path := range must(filepath.Glob(filepath.Join(dir, "consensus-1", "*.db"))) {
		if err := os.WriteFile(path, make([]byte, 1<<16), 0o600); err != nil {
			return err
		}
	}
	return nil
}

func removeConsensusDir(dir string) error { return os.RemoveAll(filepath.Join(dir, "consensus-1")) }

func TestANodeWithADamagedConsensusLogRejoinsUnderANewIdentity(t *testing.T) {
	t.Parallel()
	for engine, damage := range map[string]func(string) error{"raft": zeroConsensusFiles, "multipaxos": removeConsensusDir} {
		t.Run(engine, func(t *testing.T) {
			t.Parallel()
			// The founder was never given --join, and must not found a second cluster.
			cfg := Config{Consensus: engine, DataDir: t.TempDir()}
			founder := start(t, cfg)
			peer := start(t, Config{Join: []string{founder.Addr()}})
			start(t, Config{Join: []string{founder.Addr()}})
			threeVote := func() bool { return peer.status().Survives == 1 }
			eventually(t, "three nodes voted", threeVote)
			check(t, dial(t, peer.Addr()).Space("s").Out(bounded(t), "kept"))
			old := founder.status().Node
			check(t, founder.Close())

			check(t, damage(cfg.DataDir))
			cfg.Listen = founder.Addr()
			rebuilt := start(t, cfg)
			eventually(t, "three nodes voted again", threeVote)
			now := rebuilt.status()
			v := peer.phase.Load().driver.View()
			if now.Node == old || now.Cluster != peer.status().Cluster || !slices.Contains(v.Voters, now.Node) || v.Node(old).State != view.Killed {
				t.Errorf("node %v became %v, among %+v with the voters %v", old, now.Node, v.Nodes, v.Voters)
			}
			tuples := 0
			for _, c := range rebuilt.phase.Load().driver.Inventory().Copies {
				tuples += c.Tuples
			}
			if tuples != 1 {
				t.Errorf("the new node holds %d tuples", tuples)
			}
		})
	}
}

func TestALoneNodeWithADamagedConsensusLogKeepsItsDataAndNamesTheWayOut(t *testing.T) {
	t.Parallel()
	log := new(logbook)
	cfg := Config{DataDir: t.TempDir(), Logger: log.logger(slog.LevelError)}
	n := start(t, cfg)
	check(t, dial(t, n.Addr()).Space("s").Out(bounded(t), "kept"))
	id := n.status().Node
	check(t, n.Close())
	check(t, zeroConsensusFiles(cfg.DataDir))

	n = launch(t, cfg)
	log.await(t, "run tsctl recover")
	s := n.status()
	if s.Node != id || !strings.Contains(s.Trouble, "consensus log is damaged") || n.ready() == nil {
		t.Errorf("its status is %+v", s)
	}
}

func TestARebuildGoesOnAfterARestartInTheMiddleOfIt(t *testing.T) {
	cfg := Config{DataDir: t.TempDir()}
	founder := start(t, cfg)
	peer := start(t, Config{Join: []string{founder.Addr()}})
	start(t, Config{Join: []string{founder.Addr()}})
	eventually(t, "three nodes voted", func() bool { return peer.status().Survives == 1 })
	old := founder.status().Node
	check(t, founder.Close())
	check(t, zeroConsensusFiles(cfg.DataDir))

	cfg.Listen = founder.Addr()
	damaged := launch(t, cfg)
	for ctx := bounded(t); !peer.phase.Load().driver.View().Node(old).Doomed; {
		check(t, ctx.Err())
		time.Sleep(100 * time.Microsecond)
	}
	stopAbruptly(t, damaged)

	again := launch(t, cfg)
	eventually(t, "a new node took its place", func() bool {
		s := again.status()
		return s.Node != old && s.Trouble == "" && s.Survives == 1
	})
}
