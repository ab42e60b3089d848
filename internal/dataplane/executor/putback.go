package executor

import (
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// putBack undoes the take that got an answer, and cancels it in the same step. So a
// repeat finds nothing to put back. The answer has all that is needed, and so a take
// that is not undone pays nothing for this.
//
// No lack of room refuses it: the tuples only move out of the answer.
func (x *Executor) putBack(q *request, answer []byte) {
	var taken wire.Result
	if codec.Decode(answer, &taken) != nil || len(taken.Matches) == 0 {
		x.reply(q, answer)
		return
	}
	if q.Tx == 0 {
		x.traffic.of(q.Space).added += uint64(len(taken.Matches))
		for _, m := range taken.Matches {
			x.add(q.Space, m.ID, &wire.Put{Tuple: m.Tuple, TTL: m.TTL, Attempts: m.Attempts})
		}
	} else if tx, err := x.tx(q); err == nil {
		// A commit would remove tuples that the caller has never seen.
		x.rollBack(tx, 0, true)
	}
	x.answer(q, errCancelled.Result())
	x.offer()
}
