// Package raftlog keeps the contract of package paxos with hashicorp/raft and
// raft-boltdb. It owns the places where the library promises less than the
// contract does, and knows neither what a command means nor where a node
// lives: a node's raft address is its ID.
package raftlog

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/check"
	"tuplespace.example/tsd/paxos/internal/engine"
)

// trailingLogs is how many entries outlive a snapshot. It is well over
// maxCalls, so that a deposed leader's uncommitted tail ends before any
// snapshot that it is sent. Otherwise raft sends that snapshot for ever.
const trailingLogs = 4 * maxCalls

type raftLog struct {
	id      uint64
	cfg     paxos.Config
	disk    *engine.Disk
	raft    *raft.Raft
	store   *store
	peers   *transport
	calls   *calls
	elector *elector
	leaders engine.LeaderReporter

	settled  atomic.Uint64 // the last term in which this node applied a barrier
	changing sync.Mutex    // held through a change of voters or of leader
	close    func() error
}

// Open opens the log in cfg.Dir. A sole voter leads when Open returns.
func Open(cfg paxos.Config) (paxos.Log, error) { return open(cfg, nil) }

func open(cfg paxos.Config, fault engine.Fault) (paxos.Log, error) {
	cfg, err := engine.Complete(cfg)
	if err != nil {
		return nil, err
	}
	conf := raftConfig(cfg)
	l := &raftLog{id: cfg.ID, cfg: cfg, disk: engine.NewDisk(cfg, fault), calls: newCalls()}
	err = engine.Guard(cfg.Dir, func() (err error) {
		l.store, err = openStore(cfg, conf, l.disk)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.close = sync.OnceValue(l.shutdown)
	l.peers = newTransport(newStream(cfg.ID, engine.NewNetwork(cfg, l.disk)), l.disk, cfg.Timeout/10, conf.Logger)
	if err := engine.Guard(cfg.Dir, func() error { return l.load(cfg, conf) }); err != nil {
		return nil, errors.Join(err, l.peers.Close(), l.store.Close())
	}
	l.raft.RegisterObserver(raft.NewObserver(nil, false, l.observe))
	l.elector = startElector(l)
	l.peers.start(l.replicatesTo)
	go l.closeOnDiskFailure()
	if slices.Equal(l.voters(), []uint64{l.id}) {
		if err := l.leadAtOnce(); err != nil {
			return nil, errors.Join(err, l.Close())
		}
	}
	return l, nil
}

func (l *raftLog) load(cfg paxos.Config, conf *raft.Config) error {
	err := l.store.verify(cfg.Dir)
	if err != nil {
		return err
	}
	l.raft, err = raft.NewRaft(conf, machine{cfg.Machine}, l.store, l.store, l.store.snapshots, l.peers)
	if err != nil {
		return engine.OpenError(cfg.Dir, err)
	}
	// Raft writes its term as it starts, and the store has hidden any failure.
	if err := l.disk.Err(); err != nil {
		return errors.Join(err, l.raft.Shutdown().Error())
	}
	return nil
}

func raftConfig(cfg paxos.Config) *raft.Config {
	conf := raft.DefaultConfig()
	conf.ProtocolVersion = protocolVersion
	conf.LocalID = serverID(cfg.ID)
	conf.Logger = newLogger(cfg.Logger)
	// A follower notices silence after one to three heartbeat timeouts, and
	// an election needs a majority to have noticed.
	conf.HeartbeatTimeout = cfg.Timeout * 7 / 10
	conf.ElectionTimeout = conf.HeartbeatTimeout
	conf.LeaderLeaseTimeout = conf.HeartbeatTimeout - 1 // leaves room for leadAtOnce
	conf.CommitTimeout = cfg.Timeout / 5                // how soon an idle follower learns of a commit
	conf.SnapshotInterval = 2 * cfg.Timeout
	conf.SnapshotThreshold = trailingLogs
	conf.TrailingLogs = trailingLogs
	conf.ShutdownOnRemove = false
	conf.NoLegacyTelemetry = true
	return conf
}

// leadAtOnce spares a sole voter the wait for a leader that cannot exist.
// Raft looks at its heartbeat timer whenever the timeout is shortened.
func (l *raftLog) leadAtOnce() error {
	conf := l.raft.ReloadableConfig()
	conf.HeartbeatTimeout--
	if err := l.raft.ReloadConfig(conf); err != nil {
		return err
	}
	err := l.await(context.Background(), func() bool { return l.leader() == l.id })
	return cmp.Or(l.disk.Err(), err)
}

// observe runs on raft's own goroutines, and must not block.
func (l *raftLog) observe(o *raft.Observation) bool {
	if seen, ok := o.Data.(raft.LeaderObservation); ok {
		l.leaders.Report(&l.cfg, nodeID(seen.LeaderID))
	}
	l.peers.changed.broadcast()
	return false
}

func (l *raftLog) Append(ctx context.Context, cmd []byte) error {
	if err := check.Command(cmd); err != nil {
		return err
	}
	cmd = bytes.Clone(cmd) // raft may hold it after the call has returned
	return l.calls.do(ctx, func() raft.Future { return l.raft.Apply(cmd, 0) })
}

func (l *raftLog) Status() paxos.Status {
	s := paxos.Status{Voters: l.voters()}
	if l.calls.open.Err() == nil && !l.disk.Stuck() {
		s.Leader = l.leader()
		s.Leading = s.Leader == l.id
	}
	return s
}

// leader returns zero if raft knows none.
func (l *raftLog) leader() uint64 {
	_, id := l.raft.LeaderWithID()
	return nodeID(id)
}

func (l *raftLog) Suspect(id uint64) { l.elector.suspect(id) }

func (l *raftLog) Close() error { return l.close() }

// shutdown lets every future resolve before it stops raft, which would
// abandon some. Cut off from its peers, a leader soon commits or steps down.
func (l *raftLog) shutdown() error {
	l.calls.stop()
	err := l.peers.Close()
	l.elector.workers.Wait()
	for _, c := range l.calls.unresolved() {
		<-c.done
	}
	return errors.Join(err, l.raft.Shutdown().Error(), l.store.Close())
}

// closeOnDiskFailure stops a node that raft would let stand for election
// again and again, although it can store nothing.
func (l *raftLog) closeOnDiskFailure() {
	select {
	case <-l.disk.Failed():
		l.cfg.OnFailure(l.disk.Err())
		_ = l.Close() // the owner's own Close reports the same
	case <-l.calls.open.Done():
	}
}

// await waits until done, which it asks again whenever raft's state changes
// or a peer answers.
func (l *raftLog) await(ctx context.Context, done func() bool) error {
	for {
		changed := l.peers.changed.next()
		if done() {
			return nil
		}
		if err := l.calls.wait(ctx, changed); err != nil {
			return err
		}
	}
}
