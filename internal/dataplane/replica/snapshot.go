package replica

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// chunkWindow is how many chunks may be on their way. They are acknowledged from
// the disk, so a transfer takes bounded memory and leaves room for commits.
const chunkWindow = 4

// busyTimeouts is how many failure timeouts pass before chunks are taken to be lost on a
// link that is moving data. A thin link needs seconds for a window.
const busyTimeouts = 16

// outgoing is a snapshot that is being sent. It is of the savepoint, so it holds
// nothing uncommitted, and the bucket goes on meanwhile.
type outgoing struct {
	number uint64
	at     wire.Position
	next   func() ([]byte, bool, bool)
	stop   func()
	// unacked are the chunks from number acked on.
	unacked  []*wire.Chunk
	acked    uint64
	finished bool
	done     int64
	// interrupted is set from a change of view until the learner reports in the new one.
	interrupted bool
}

// transfers are the learners' snapshots that go on from one view to the next. Without
// that, a long copy would start again whenever any member came or went.
type transfers struct {
	outgoing []*progress
	incoming *incoming
}

// takeTransfers takes out of v those that are of use in the next placement, which has
// the same primary and gives this node the same role.
func (v *viewState) takeTransfers(next *view.Placement) (kept transfers) {
	if v.role == learner && v.receiver.incoming != nil {
		kept.incoming = v.receiver.incoming
		kept.incoming.inherited = true
	}
	v.sender.peers = slices.DeleteFunc(v.sender.peers, func(p *progress) bool {
		goesOn := !p.member && p.outgoing != nil && !slices.Contains(next.Members, p.to)
		if goesOn {
			p.report = nil
			p.outgoing.interrupted = true
			kept.outgoing = append(kept.outgoing, p)
		}
		return goesOn
	})
	return kept
}

// beginSnapshot starts a snapshot. A learner's buckets take turns; a member does not wait.
func (s *sender) beginSnapshot(p *progress) {
	if !p.member && !s.host.ClaimTransfer(p.to) {
		return
	}
	s.host.Mark("snapshot sent")
	s.log.snapshots++
	saved := s.log.saved
	o := &outgoing{number: s.log.snapshots, at: saved.at}
	o.next, o.stop = iter.Pull2(saved.snapshot.Chunks(s.log.cfg.ChunkSize))
	p.state, p.outgoing = stateSnapshot, o
	p.sent, p.acked, p.idle = saved.at.Index, 0, 0
}

func (s *sender) endSnapshot(p *progress) {
	if p.outgoing == nil {
		return
	}
	p.outgoing.stop()
	p.outgoing = nil
	if !p.member {
		s.host.ReleaseTransfer(p.to)
	}
}

func (s *sender) sendChunks(p *progress) {
	for o := p.outgoing; !o.finished && len(o.unacked) < chunkWindow; {
		data, last, _ := o.next()
		k := &wire.Chunk{
			Header: s.header, Transfer: o.number, Seq: o.acked + uint64(len(o.unacked)),
			At: o.at, Data: data, Sum: xxhash.Sum64(data), Last: last,
		}
		o.unacked, o.finished = append(o.unacked, k), last
		s.host.Send(p.to, k)
	}
}

// tickSnapshot repeats the chunks that seem lost. A learner that has stopped answering
// gives up its turn until it reports again.
func (s *sender) tickSnapshot(p *progress) {
	p.idle++
	// The wait doubles each time, so that a slow link or disk is sent little twice.
	timeouts := p.idle / view.TicksPerTimeout
	if p.idle%view.TicksPerTimeout != 0 || bits.OnesCount(uint(timeouts)) != 1 {
		return
	}
	stalled := s.host.Stalled(p.to)
	switch {
	case !p.member && min(p.idle, stalled) >= 2*view.BlockerTicks:
		s.endSnapshot(p)
		p.state = stateProbe
	case stalled >= view.TicksPerTimeout || timeouts >= busyTimeouts:
		s.resendChunks(p)
	}
}

func (s *sender) resendChunks(p *progress) {
	p.outgoing.interrupted = false
	for _, k := range p.outgoing.unacked {
		k.Header = s.header
		s.host.Send(p.to, k)
	}
}

func (s *sender) onChunkAck(from view.NodeID, m *wire.ChunkAck) {
	p := s.peer(from)
	if p == nil || p.outgoing == nil || p.outgoing.number != m.Transfer {
		return
	}
	o := p.outgoing
	if m.Lost {
		s.host.Mark("snapshot started again")
		s.endSnapshot(p)
		p.state = stateBehind
		return
	}
	for ; o.acked < m.Have && len(o.unacked) > 0; o.acked++ {
		o.done += int64(len(o.unacked[0].Data))
		o.unacked, p.idle = slices.Delete(o.unacked, 0, 1), 0
	}
	if o.finished && len(o.unacked) == 0 {
		s.endSnapshot(p)
		p.report = nil
		s.replicate(p)
	}
}

// incoming is a snapshot that is being received. The old copy stands, in memory
// and on disk, until the last chunk is in.
type incoming struct {
	number uint64
	at     wire.Position
	// inherited is set from a change of view until the source has gone on with it. The
	// source may have started again meanwhile, and given its number to another snapshot.
	inherited bool
	// state is nil once the snapshot is complete, or of no use.
	state *store.State
	have  uint64
	disk  durability // of chunks, by their count
	told  uint64
}

func (snap *incoming) loading() bool { return snap != nil && snap.state != nil }
func (snap *incoming) syncing() bool { return snap != nil && len(snap.disk.waiting) > 0 }

func (in *receiver) onChunk(k *wire.Chunk) {
	if xxhash.Sum64(k.Data) != k.Sum {
		return
	}
	if old := in.incoming; old != nil && old.inherited {
		old.inherited = false
		if old.number != k.Transfer || old.at != k.At {
			in.incoming = nil
		}
	}
	if k.Seq == 0 && (in.incoming == nil || k.Transfer > in.incoming.number) {
		in.incoming = &incoming{number: k.Transfer, at: k.At, state: store.New()}
	}
	snap := in.incoming
	switch {
	case snap == nil || snap.number < k.Transfer:
		// Its start was lost on the way, or with an earlier incarnation.
		in.host.Send(in.source, &wire.ChunkAck{Header: in.header, Transfer: k.Transfer, Lost: true})
	case snap.number == k.Transfer && k.Seq == snap.have && snap.loading():
		in.load(snap, k)
	case snap.number == k.Transfer:
		snap.told = 0 // the acknowledgement may have been lost
	}
}

func (in *receiver) load(snap *incoming, k *wire.Chunk) {
	l := in.log
	if l.applier.Apply(snap.state, k.Data) != nil || k.At.View > in.header.View {
		in.incoming = nil
		return
	}
	// A copy never goes back on what it has acknowledged in this view.
	install := k.Last && in.matched <= k.At.Index
	ticket := l.persist(Record{kind: chunkRecord, at: k.At, first: k.Seq == 0, last: install, data: k.Data}, true)
	snap.have++
	snap.disk.expect(ticket, snap.have)
	if install {
		in.startOver()
		l.reset(k.At, snap.state)
		l.disk = durability{}
		l.disk.expect(ticket, k.At.Index)
		in.matched = k.At.Index
	}
	if k.Last {
		snap.state = nil
	}
}

func (in *receiver) acknowledgeChunks() {
	snap := in.incoming
	if snap == nil {
		return
	}
	snap.disk.settle(in.host.Durable())
	if snap.disk.index > snap.told {
		snap.told = snap.disk.index
		in.host.Send(in.source, &wire.ChunkAck{Header: in.header, Transfer: snap.number, Have: snap.told})
	}
}
