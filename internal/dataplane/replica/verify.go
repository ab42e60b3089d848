package replica

import (
	"iter"
	"slices"

	"github.com/cespare/xxhash/v2"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// hashSlice is how many bytes of a snapshot are hashed in a slice of work.
	hashSlice = 128 << 10
	// verifyTicks is how long the primary waits for the others after its own hash.
	verifyTicks = 20 * view.TicksPerTimeout
)

// verifying is a primary's comparison of the copies at one index.
type verifying struct {
	asker  arbiter.Origin
	index  uint64
	copies []wire.Copy
	ticks  int
}

// hashing is a member's digest of its own copy, made while the bucket goes on.
type hashing struct {
	index  uint64
	digest *xxhash.Digest
	next   func() ([]byte, bool, bool)
	stop   func()
}

// verify asks every member to hash its state where the log now ends.
func (r *Replica) verify(from arbiter.Origin) {
	t := r.term
	if !t.active || t.verifying != nil {
		r.refuse(from, "the bucket is changing view, or is already being verified")
		return
	}
	if r.log.open.Len() > 0 {
		r.seal()
	}
	for _, f := range t.feeders {
		if r.feed(f); f.member && f.sent != r.log.last() {
			r.refuse(from, r.host.Addr(f.to)+" is too far behind to be verified")
			return
		}
	}
	for _, f := range t.feeders {
		if f.member {
			r.host.Send(f.to, &wire.Append{Header: r.header(), Prev: r.log.end(), Verify: true})
		}
	}
	t.verifying = &verifying{asker: from, index: r.log.last()}
	r.startHash()
}

func (r *Replica) startHash() {
	r.stopHash()
	h := &hashing{index: r.log.last(), digest: xxhash.New()}
	h.next, h.stop = iter.Pull2(r.log.state.Snapshot().Chunks(hashSlice))
	r.term.hashing = h
}

func (r *Replica) stopHash() {
	if t := r.term; t.hashing != nil {
		t.hashing.stop()
		t.hashing = nil
	}
}

func (r *Replica) hashSlice() {
	t := r.term
	h := t.hashing
	if h == nil {
		return
	}
	chunk, last, _ := h.next()
	_, _ = h.digest.Write(chunk) // it never fails
	if !last {
		return
	}
	r.stopHash()
	digest := &wire.Digest{Header: r.header(), Index: h.index, Sum: h.digest.Sum64()}
	if t.role == primary {
		r.onDigest(r.cfg.Self, digest)
	} else {
		r.host.Send(t.Primary, digest)
	}
}

func (r *Replica) onDigest(from view.NodeID, m *wire.Digest) {
	t := r.term
	v := t.verifying
	if v == nil || m.Index != v.index || !slices.Contains(t.Members, from) ||
		slices.ContainsFunc(v.copies, func(c wire.Copy) bool { return c.Node == from }) {
		return
	}
	if v.copies = append(v.copies, wire.Copy{Node: from, Sum: m.Sum}); len(v.copies) == len(t.Members) {
		t.verifying = nil
		r.hold(v.asker, (&wire.Result{Position: v.index, Digests: v.copies}).Encode(), true)
	}
}

func (r *Replica) tickVerify() {
	if t := r.term; t.verifying != nil && t.hashing == nil {
		if t.verifying.ticks++; t.verifying.ticks > verifyTicks {
			r.stopVerifying("a member did not send its digest")
		}
	}
}

func (r *Replica) stopVerifying(reason string) {
	r.stopHash()
	if t := r.term; t.verifying != nil {
		r.refuse(t.verifying.asker, reason)
		t.verifying = nil
	}
}
