package replica

import (
	"iter"
	"slices"

	"github.com/cespare/xxhash/v2"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// chunkWindow is how many chunks may be on their way. They are acknowledged from
// the disk, so a transfer takes bounded memory and leaves room for commits.
const chunkWindow = 4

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
}

// beginTransfer starts a snapshot. Learners take turns; a member does not wait.
func (r *Replica) beginTransfer(f *feeder) {
	if !f.member && !r.host.ClaimTransfer() {
		return
	}
	r.host.Mark("snapshot sent")
	r.transfers++
	saved := r.log.saved
	o := &outgoing{number: r.transfers, at: saved.at}
	o.next, o.stop = iter.Pull2(saved.snapshot.Chunks(r.cfg.ChunkSize))
	f.state, f.outgoing, f.sent, f.acked, f.idle = transferring, o, saved.at.Index, 0, 0
}

func (r *Replica) endTransfer(f *feeder) {
	if f.outgoing == nil {
		return
	}
	f.outgoing.stop()
	f.outgoing = nil
	if !f.member {
		r.host.ReleaseTransfer()
	}
}

func (r *Replica) sendChunks(f *feeder) {
	for o := f.outgoing; !o.finished && len(o.unacked) < chunkWindow; {
		data, last, _ := o.next()
		k := &wire.Chunk{
			Header: r.header(), Transfer: o.number, Seq: o.acked + uint64(len(o.unacked)),
			At: o.at, Data: data, Sum: xxhash.Sum64(data), Last: last,
		}
		o.unacked, o.finished = append(o.unacked, k), last
		r.host.Send(f.to, k)
	}
}

// resendChunks repeats what is unacknowledged. A learner that has stopped
// answering gives up its turn until it reports again.
func (r *Replica) resendChunks(f *feeder) {
	if !f.member && f.idle >= 2*blockerTicks {
		r.endTransfer(f)
		f.state = unreported
		return
	}
	for _, k := range f.outgoing.unacked {
		r.host.Send(f.to, k)
	}
}

func (r *Replica) onChunkAck(from view.NodeID, m *wire.ChunkAck) {
	f := r.term.feeder(from)
	if f == nil || f.outgoing == nil || f.outgoing.number != m.Transfer {
		return
	}
	o := f.outgoing
	if m.Lost {
		r.host.Mark("snapshot started again")
		r.endTransfer(f)
		f.state = behind
		return
	}
	for ; o.acked < m.Have && len(o.unacked) > 0; o.acked++ {
		o.done += int64(len(o.unacked[0].Data))
		o.unacked, f.idle = slices.Delete(o.unacked, 0, 1), 0
	}
	if o.finished && len(o.unacked) == 0 {
		r.endTransfer(f)
		f.report = nil
		r.stream(f)
	}
}

// incoming is a snapshot that is being received. The old copy stands, in memory
// and on disk, until the last chunk is in.
type incoming struct {
	number uint64
	// state is nil once the snapshot is complete, or of no use.
	state *store.State
	have  uint64
	disk  durability // of chunks, by their count
	told  uint64
}

func (in *incoming) loading() bool { return in != nil && in.state != nil }
func (in *incoming) syncing() bool { return in != nil && len(in.disk.waiting) > 0 }

func (r *Replica) onChunk(from view.NodeID, k *wire.Chunk) {
	if !r.accept(from) || xxhash.Sum64(k.Data) != k.Sum {
		return
	}
	box := &r.term.inbox
	if k.Seq == 0 && (box.incoming == nil || k.Transfer > box.incoming.number) {
		box.incoming = &incoming{number: k.Transfer, state: store.New()}
	}
	in := box.incoming
	switch {
	case in == nil || in.number < k.Transfer:
		// Its start was lost on the way, or with an earlier incarnation.
		r.host.Send(from, &wire.ChunkAck{Header: r.header(), Transfer: k.Transfer, Lost: true})
	case in.number == k.Transfer && k.Seq == in.have && in.loading():
		r.load(in, k)
	case in.number == k.Transfer:
		in.told = 0 // the acknowledgement may have been lost
	}
}

func (r *Replica) load(in *incoming, k *wire.Chunk) {
	box := &r.term.inbox
	if r.log.applier.Apply(in.state, k.Data) != nil || k.At.View > r.term.Since {
		box.incoming = nil
		return
	}
	// A copy never goes back on what it has acknowledged in this view.
	install := k.Last && box.matched <= k.At.Index
	ticket := r.persist(Record{kind: chunkRecord, at: k.At, first: k.Seq == 0, last: install, data: k.Data}, true)
	in.have++
	in.disk.expect(ticket, in.have)
	if install {
		r.startOver()
		r.log.reset(k.At, in.state)
		r.disk = durability{}
		r.disk.expect(ticket, k.At.Index)
		box.matched = k.At.Index
	}
	if k.Last {
		in.state = nil
	}
}

func (r *Replica) acknowledgeChunks() {
	box := &r.term.inbox
	if in := box.incoming; in != nil {
		if in.disk.settle(r.host.Durable()); in.disk.index > in.told {
			in.told = in.disk.index
			r.host.Send(box.source, &wire.ChunkAck{Header: r.header(), Transfer: in.number, Have: in.told})
		}
	}
}
