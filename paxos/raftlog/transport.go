package raftlog

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos/internal/engine"
)

var errDiskStuck = errors.New("this node's disk is stuck")

// transport carries raft's requests and notes who answers them, which raft
// keeps to itself. It embeds the concrete type: behind the raft.Transport
// interface, pre-vote would be silently off.
type transport struct {
	*raft.NetworkTransport
	stream   *stream
	disk     *engine.Disk
	requests chan raft.RPC // to raft, from the elector
	pace     time.Duration // the wait before each of raft's own heartbeats
	changed  signal

	mu           sync.Mutex
	replicatesTo func(id, term uint64) bool
	serial       uint64 // of the latest round
	peers        map[uint64]*peer
}

// A round is a moment in a leader's term. An answer counts for the rounds that
// began before its request was sent.
type round struct{ term, serial uint64 }

type peer struct {
	answered round  // the latest in which it accepted this node as leader
	match    uint64 // the end of the log that it held in that term
	term     uint64 // the highest that it has named in a refusal
	wanted   round  // the latest for which it should be probed
	probing  bool
}

func newTransport(s *stream, disk *engine.Disk, pace time.Duration, logger hclog.Logger) *transport {
	return &transport{
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream:          s,
			Logger:          logger,
			MaxPool:         3, // entries, heartbeats and probes
			MaxRPCsInFlight: 1, // a pipeline would bypass AppendEntries below
		}),
		stream:       s,
		disk:         disk,
		requests:     make(chan raft.RPC),
		pace:         pace,
		replicatesTo: func(_, _ uint64) bool { return false },
		peers:        map[uint64]*peer{},
	}
}

// start lets peers in, once raft is running.
func (t *transport) start(replicatesTo func(id, term uint64) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.replicatesTo = replicatesTo
	t.stream.start()
}

func (t *transport) Close() error {
	err := t.NetworkTransport.Close()
	t.changed.broadcast()
	return err
}

// Consumer gives raft its requests by way of the elector.
func (t *transport) Consumer() <-chan raft.RPC { return t.requests }

// SetHeartbeatHandler turns off raft's fast path for heartbeats, which changes
// the term without regard to the main loop.
func (t *transport) SetHeartbeatHandler(func(raft.RPC)) {}

func (t *transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	heartbeat := req.PrevLogEntry == 0 && len(req.Entries) == 0
	if heartbeat {
		// Raft has no setting for their rate, which is most of an idle node's cost.
		select {
		case <-time.After(t.pace):
		case <-t.stream.closed:
		}
		return t.exchange(id, to, req, resp)
	}
	err := t.exchange(id, to, req, resp)
	if err != nil {
		t.awaitReturn(nodeID(id), req.Term)
	}
	return err
}

// exchange sends a request now, and notes the answer.
func (t *transport) exchange(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	// Raft's heartbeats run apart from its writes. Those of a leader that can
	// commit nothing would keep its followers from electing another.
	if t.disk.Stuck() {
		return errDiskStuck
	}
	sent := t.newRound(req.Term)
	err := t.NetworkTransport.AppendEntries(id, to, req, resp)
	switch {
	case err != nil:
	case resp.Success:
		t.note(nodeID(id), sent, req.PrevLogEntry+uint64(len(req.Entries)))
	default:
		t.noteRefusal(nodeID(id), resp.Term)
	}
	return err
}

func (t *transport) InstallSnapshot(id raft.ServerID, to raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	err := t.NetworkTransport.InstallSnapshot(id, to, req, resp, data)
	if err != nil {
		t.awaitReturn(nodeID(id), req.Term)
	}
	return err
}

// awaitReturn holds a failure back until the peer answers a heartbeat. Raft
// doubles its pause with each failure that it sees, up to ten seconds, and a
// voter that returned would be of no use for that long.
//
// A refusal with a higher term is an answer too. Raft's heartbeats ignore one, so
// only the replication that is held back here can make this leader step down.
func (t *transport) awaitReturn(id, term uint64) {
	failed := t.newRound(term)
	t.mu.Lock()
	replicatesTo := t.replicatesTo
	t.mu.Unlock()
	for {
		changed := t.changed.next()
		if t.IsShutdown() || !replicatesTo(id, term) || t.answered(id, failed, 0) || t.outranks(id, term) {
			return
		}
		<-changed
	}
}

func (t *transport) newRound(term uint64) round {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.serial++
	return round{term, t.serial}
}

// peer needs t.mu.
func (t *transport) peer(id uint64) *peer {
	if t.peers[id] == nil {
		t.peers[id] = &peer{}
	}
	return t.peers[id]
}

func (t *transport) note(id uint64, sent round, match uint64) {
	defer t.changed.broadcast()
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peer(id)
	switch {
	case sent.term > p.answered.term:
		p.answered, p.match = sent, match
	case sent.term == p.answered.term:
		p.answered.serial, p.match = max(p.answered.serial, sent.serial), max(p.match, match)
	}
}

func (t *transport) noteRefusal(id, term uint64) {
	defer t.changed.broadcast()
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peer(id)
	p.term = max(p.term, term)
}

// outranks reports whether id is known to have left term behind.
func (t *transport) outranks(id, term uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.peer(id).term > term
}

// header returns what a request in this node's name begins with.
func (t *transport) header() raft.RPCHeader {
	self := []byte(t.LocalAddr())
	return raft.RPCHeader{ProtocolVersion: protocolVersion, ID: self, Addr: self}
}

// answered reports whether id has accepted this leader since r began, and
// holds its log up to index.
func (t *transport) answered(id uint64, r round, index uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peer(id)
	return p.answered.term == r.term && p.answered.serial > r.serial && p.match >= index
}

// probe sends id a heartbeat for r. Only one is in flight to a peer, so a
// silent one ties up one goroutine however often it is probed.
func (t *transport) probe(id uint64, r round) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.peer(id)
	p.wanted = r
	if !p.probing {
		p.probing = true
		go t.sendProbes(id, p)
	}
}

func (t *transport) sendProbes(id uint64, p *peer) {
	for {
		t.mu.Lock()
		term := p.wanted.term
		p.wanted, p.probing = round{}, term != 0
		t.mu.Unlock()
		if term == 0 {
			return
		}
		// If it fails, raft's own next heartbeat counts instead.
		req := raft.AppendEntriesRequest{RPCHeader: t.header(), Term: term}
		_ = t.exchange(serverID(id), address(id), &req, &raft.AppendEntriesResponse{})
	}
}
