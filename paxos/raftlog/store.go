package raftlog

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"path/filepath"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/engine"
)

const (
	formatVersion = 1
	fileName      = "raft.db"
	keptSnapshots = 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// store is a node's disk.
type store struct {
	*raftboltdb.BoltStore
	snapshots *raft.FileSnapshotStore
	disk      *engine.Disk
}

func openStore(cfg paxos.Config, conf *raft.Config, disk *engine.Disk) (*store, error) {
	if err := (engine.Format{Engine: "raft", Version: formatVersion, Node: cfg.ID}).Claim(cfg.Dir); err != nil {
		return nil, err
	}
	path := filepath.Join(cfg.Dir, fileName)
	if err := engine.CheckBolt(path); err != nil {
		return nil, err
	}
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: engine.BoltOptions()})
	if err != nil {
		return nil, engine.OpenError(path, err)
	}
	s := &store{BoltStore: db, disk: disk}
	s.snapshots, err = raft.NewFileSnapshotStoreWithLogger(cfg.Dir, keptSnapshots, conf.Logger)
	if err == nil {
		err = engine.SyncDir(cfg.Dir)
	}
	exists := false
	if err == nil {
		exists, err = raft.HasExistingState(s, s, s.snapshots)
	}
	switch {
	case err != nil:
		err = engine.OpenError(cfg.Dir, err)
	case !exists && cfg.Voter:
		err = engine.Lost(cfg.Dir)
	case !exists && cfg.Found:
		err = s.found(cfg.ID)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

// found starts a log in a single write. Raft's own BootstrapCluster takes two, and
// a crash between them leaves a node that neither has a log nor may found one.
func (s *store) found(id uint64) error {
	alone := raft.Configuration{Servers: []raft.Server{{ID: serverID(id), Address: address(id)}}}
	return s.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(alone)})
}

// checksum is kept in a stored entry's Extensions, since bbolt checks no data.
func checksum(e *raft.Log) []byte {
	sum := crc32.New(castagnoli)
	_, _ = fmt.Fprintf(sum, "%d %d %d ", e.Index, e.Term, e.Type)
	_, _ = sum.Write(e.Data)
	return sum.Sum(nil)
}

func (s *store) GetLog(index uint64, e *raft.Log) error {
	err := s.read(index, e)
	if err != nil && !errors.Is(err, raft.ErrLogNotFound) {
		return s.disk.Fail(err)
	}
	return err
}

func (s *store) read(index uint64, e *raft.Log) error {
	if err := s.BoltStore.GetLog(index, e); err != nil {
		return err
	}
	if e.Index != index || !bytes.Equal(e.Extensions, checksum(e)) {
		return fmt.Errorf("entry %d fails its checksum", index)
	}
	e.Extensions = nil
	return nil
}

func (s *store) StoreLog(e *raft.Log) error { return s.StoreLogs([]*raft.Log{e}) }

func (s *store) StoreLogs(entries []*raft.Log) error {
	sealed := make([]*raft.Log, len(entries))
	for i, e := range entries {
		sealed[i] = new(*e)
		sealed[i].Extensions = checksum(e)
	}
	err := s.dropBeforeGap(entries[0].Index)
	if err == nil {
		err = s.disk.Write(func() error { return s.BoltStore.StoreLogs(sealed) })
	}
	if err != nil {
		return fmt.Errorf("%w: %w", paxos.ErrClosed, s.disk.Fail(err))
	}
	return nil
}

func (s *store) DeleteRange(first, last uint64) error {
	return s.disk.Write(func() error { return s.BoltStore.DeleteRange(first, last) })
}

// Set stores a vote, or a term. It hides a failure, at which raft would panic and
// take with it any program that embeds the node. That is safe because nothing is
// sent or stored once the disk has failed, and the log then closes.
func (s *store) Set(key, value []byte) error {
	_ = s.disk.Write(func() error { return s.BoltStore.Set(key, value) })
	return nil
}

// SetUint64 hides a failure as Set does.
func (s *store) SetUint64(key []byte, value uint64) error {
	_ = s.disk.Write(func() error { return s.BoltStore.SetUint64(key, value) })
	return nil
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
