package executor

import (
	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// A write's answer is kept, so that a retry gets it again and does not run twice. A
// take's answer has its tuples in it, and would be as large as the work that flows
// through. So a large one is kept whole only if it is their last copy:
//
//   - The answer to a take in a transaction refers to the tuples, which are still
//     in their space for as long as that answer is of any use.
//   - A client with a session confirms a plain take's answer as soon as it has it.
//   - Nobody confirms an answer under a retry key, so those have a limit.

// largeAnswer is the size past which an answer is referred to, confirmed or limited.
const largeAnswer = wire.LargeAnswer

// The answers to a write that will not be run.
var (
	keyReused  = encodeError(wire.KeyReused, "the retry key was used for a different request; give each request its own")
	superseded = encodeError(wire.Unknown, "the client has gone on to a later request")
	forgotten  = encodeError(wire.Unknown, "the outcome is unknown: the request is so old that its answer would have been forgotten")
	takesGone  = encodeError(wire.TxEnded, "this take was made before, and its transaction has ended since")
)

var errCancelled = wire.Errorf(wire.Cancelled, "the call was cancelled")

func encodeError(code wire.Code, message string) []byte {
	return (&wire.Result{Code: code, Message: message}).Encode()
}

// admit reports whether a write is still to be done. If not, it has answered.
func (x *Executor) admit(q *request) bool {
	if !q.admitted {
		earlier, known := earlierAnswer(x.log.State(), q.Request)
		if earlier != nil && q.Mode == wire.PutBack {
			x.putBack(q, earlier)
			return false
		}
		if earlier != nil && x.log.Unbacked() {
			earlier = encodeError(wire.Retry, x.log.ReadOnly())
		}
		if earlier != nil {
			x.reply(q, earlier)
			return false
		}
		q.admitted, q.unanswered = true, !known
	}
	if q.Mode == wire.Abandon || q.Mode == wire.PutBack {
		// It is logged like any answer, or a delayed copy of the request could still run.
		x.answer(q, errCancelled.Result())
		return false
	}
	reason := x.log.ReadOnly()
	if reason != "" {
		x.refuse(q, reason)
		return false
	}
	addsWork := q.Op == wire.OpOut || q.Op == wire.OpRenew || q.Op == wire.OpBegin
	// A take with a key leaves answers that may outweigh its tuple, and one that is
	// aborted can be made again and again. A take without one is never turned away.
	swamps := q.Op == wire.OpIn && q.Keyed && x.node.Budget().Swamped()
	return !addsWork && !swamps || !x.overloaded(q)
}

// earlierAnswer returns the answer to a write that has run, or that may have. It
// also reports whether the write's session has any answer.
func earlierAnswer(s *store.State, r *wire.Request) (answer []byte, known bool) {
	last, known := s.Answer(r.Session)
	switch {
	case known && last.Sequence == r.Sequence:
		return resolve(s, r, last.Result), true
	case known && r.Keyed:
		return keyReused, true
	case known && last.Sequence > r.Sequence:
		return superseded, true
	case !known && !r.Keyed && r.After < s.Forgotten():
		return forgotten, false
	}
	return nil, known
}

// record logs a write's answer.
func (x *Executor) record(q *request, result *wire.Result, encoded []byte) {
	if len(encoded) > largeAnswer && q.Op == wire.OpIn && q.Tx != 0 {
		for i := range result.Matches {
			result.Matches[i].Tuple = nil // no tuple is empty
		}
		encoded = x.encoder.encode(result)
	}
	x.log.do(store.Effect{Kind: store.Answer, Session: q.Session, Sequence: q.Sequence, Data: encoded})
}

// resolve puts the tuples back into an answer that refers to them.
func resolve(s *store.State, r *wire.Request, answer []byte) []byte {
	var result wire.Result
	if r.Op != wire.OpIn || codec.Decode(answer, &result) != nil || len(result.Matches) == 0 || result.Matches[0].Tuple != nil {
		return answer
	}
	sp := s.Space(r.Space)
	if sp == nil {
		return takesGone
	}
	for i := range result.Matches {
		item, ok := sp.Bag.Get(result.Matches[i].ID)
		if !ok {
			return takesGone
		}
		result.Matches[i].Tuple = item.Tuple
	}
	return result.Encode()
}

// confirm shrinks an answer that its client has had. The sequence number stays, so
// that a delayed copy of the request still does not run.
func (x *Executor) confirm(q *request) {
	last, known := x.log.State().Answer(q.Session)
	if known && last.Sequence == q.Sequence && len(last.Result) > len(superseded) {
		x.log.do(store.Effect{Kind: store.Answer, Session: q.Session, Sequence: q.Sequence, Data: superseded})
	}
	x.drop(q)
	x.log.Break()
}

var confirmed = new(wire.Result).Encode()

// overloaded turns a write away, and reports that it did, if its answer would be
// one more than the node has room for.
func (x *Executor) overloaded(q *request) bool {
	if !q.unanswered {
		return false
	}
	b := x.node.Budget()
	left := b.Left(budget.Answers)
	// Callers with keys make an answer with every request, so they stop first.
	if q.Keyed && left > 0 && !b.Swamped() || !q.Keyed && left > -b.Limit(budget.Answers)/8 {
		return false
	}
	const reason = "this node keeps as many answers for retries as it has room for, so nothing was done; " +
		"they are forgotten within six minutes, a larger --max-bytes or disk keeps more, and a take without a retry key still works"
	if !q.Keyed {
		x.refuse(q, reason)
		return true
	}
	// It is held like a read, since it says that no try with this key has run.
	for _, to := range q.origins {
		x.log.Answer(to, encodeError(wire.Limit, reason), true)
	}
	x.drop(q)
	return true
}

var errLastCopies = wire.Errorf(wire.Limit, "nothing was taken: this node has no more room for the tuples that it keeps in case a take "+
	"with a retry key is repeated; take with a lease and commit, which needs no such copy, or try again in some minutes with a new key")

// mayKeep reports whether there is room for q's answer, with more bytes of tuples.
func (x *Executor) mayKeep(q *request, more int) bool {
	size := q.found.bytes + more
	return size <= largeAnswer || !q.Keyed || q.Op != wire.OpIn || q.Tx != 0 || x.node.Budget().RoomForLastCopy(int64(size))
}
