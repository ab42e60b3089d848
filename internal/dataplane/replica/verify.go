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

// verifier compares the copies. Each member hashes its own while the bucket goes
// on, and the primary gathers the digests.
type verifier struct {
	*exchange
	view    *viewState
	replies *replies

	asked   *comparison
	hashing *hashing
}

// comparison is a primary's, of the copies at one index.
type comparison struct {
	asker  executor.Origin
	index  uint64
	copies []wire.Copy
	ticks  int
}

type hashing struct {
	index  uint64
	digest *xxhash.Digest
	next   func() ([]byte, bool, bool)
	stop   func()
}

func (v *verifier) start(from executor.Origin) {
	peers := v.view.sender.peers
	for _, p := range peers {
		if p.member && p.sent != v.log.last() {
			v.replies.refuse(from, v.host.Addr(p.to)+" is too far behind to be verified")
			return
		}
	}
	for _, p := range peers {
		if p.member {
			v.host.Send(p.to, &wire.Append{Header: v.header, Prev: v.log.end(), Verify: true})
		}
	}
	v.asked = &comparison{asker: from, index: v.log.last()}
	v.startHash()
}

func (v *verifier) startHash() {
	v.stopHash()
	h := &hashing{index: v.log.last(), digest: xxhash.New()}
	h.next, h.stop = iter.Pull2(v.log.state.Snapshot().Chunks(hashSlice))
	v.hashing = h
}

func (v *verifier) stopHash() {
	if v.hashing != nil {
		v.hashing.stop()
		v.hashing = nil
	}
}

func (v *verifier) work() {
	h := v.hashing
	if h == nil {
		return
	}
	chunk, last, _ := h.next()
	_, _ = h.digest.Write(chunk) // it never fails
	if !last {
		return
	}
	v.stopHash()
	digest := &wire.Digest{Header: v.header, Index: h.index, Sum: h.digest.Sum64()}
	if v.view.role == primary {
		v.onDigest(v.view.Primary, digest)
	} else {
		v.host.Send(v.view.Primary, digest)
	}
}

func (v *verifier) onDigest(from view.NodeID, m *wire.Digest) {
	c := v.asked
	if c == nil || m.Index != c.index || !slices.Contains(v.view.Members, from) ||
		slices.ContainsFunc(c.copies, func(other wire.Copy) bool { return other.Node == from }) {
		return
	}
	c.copies = append(c.copies, wire.Copy{Node: from, Sum: m.Sum})
	if len(c.copies) == len(v.view.Members) {
		v.asked = nil
		v.replies.hold(c.asker, (&wire.Result{Position: c.index, Digests: c.copies}).Encode(), true)
	}
}

func (v *verifier) tick() {
	if v.asked == nil || v.hashing != nil {
		return
	}
	v.asked.ticks++
	if v.asked.ticks > verifyTicks {
		v.stop("a member did not send its digest")
	}
}

func (v *verifier) stop(reason string) {
	v.stopHash()
	if v.asked != nil {
		v.replies.refuse(v.asked.asker, reason)
		v.asked = nil
	}
}
