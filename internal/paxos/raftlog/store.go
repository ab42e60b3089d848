package raftlog

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"tuplespace.example/tsd/internal/paxos"
	"tuplespace.example/tsd/internal/paxos/internal/engine"
)

const (
	formatVersion = 1
	fileName      = "raft.db"
	keptSnapshots = 2
)

// store is a node's disk.
type store struct {
	*raftboltdb.BoltStore
	snapshots *raft.FileSnapshotStore
	failed    chan error // receives the first failure to store entries
}

func openStore(cfg paxos.Config, conf *raft.Config) (*store, error) {
	if err := (engine.Format{Engine: "raft", Version: formatVersion, Node: cfg.ID}).Claim(cfg.Dir); err != nil {
		return nil, err
	}
	path := filepath.Join(cfg.Dir, fileName)
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: engine.BoltOptions()})
	if err != nil {
		return nil, engine.OpenError(path, err)
	}
	s := &store{BoltStore: db, failed: make(chan error, 1)}
	s.snapshots, err = raft.NewFileSnapshotStoreWithLogger(cfg.Dir, keptSnapshots, conf.Logger)
	if err == nil {
		err = engine.Sync(cfg.Dir)
	}
	if err == nil && cfg.Found {
		err = s.found(cfg.ID)
	}
	if err != nil {
		return nil, errors.Join(engine.OpenError(path, err), db.Close())
	}
	return s, nil
}

// found starts a log, unless there is one, in a single write. Raft's own
// BootstrapCluster takes two, and a crash between them leaves a node that
// neither has a log nor may found one.
func (s *store) found(id uint64) error {
	if exists, err := raft.HasExistingState(s, s, s.snapshots); exists || err != nil {
		return err
	}
	alone := raft.Configuration{Servers: []raft.Server{{ID: serverID(id), Address: address(id)}}}
	return s.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(alone)})
}

func (s *store) StoreLogs(entries []*raft.Log) error {
	err := s.dropBeforeGap(entries[0].Index)
	if err == nil {
		err = s.BoltStore.StoreLogs(entries)
	}
	if err == nil {
		return nil
	}
	select {
	case s.failed <- err:
	default:
	}
	return fmt.Errorf("%w: %w", paxos.ErrClosed, err)
}

// dropBeforeGap deletes a log that an installed snapshot has overtaken. Raft
// keeps it, and as leader could send out its uncommitted tail as committed.
func (s *store) dropBeforeGap(next uint64) error {
	last, err := s.LastIndex()
	if err != nil || last == 0 || next <= last+1 {
		return err
	}
	return s.DeleteRange(0, last)
}
