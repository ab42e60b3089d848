package executor

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// hasMatch reports, by trying every tuple, whether a waiter could be served.
func hasMatch(s *store.State, q *wire.Request) bool {
	sp := s.Space("s")
	if sp == nil {
		return false
	}
	template := must(tuplecodec.Compile(q.Template))
	selection, _ := q.Selection()
	ready, blocked := map[string]bool{}, map[string]bool{}
	for item := range sp.Bag.After(0) {
		if !template.Match(item.Tuple) || item.State == bag.Delayed {
			continue
		}
		group := fmt.Sprint(item.ID)
		if selection.Group != nil {
			group = string(selection.Group.Find(item.Tuple))
		}
		ready[group] = ready[group] || item.State == bag.Ready
		blocked[group] = blocked[group] || item.State != bag.Ready
	}
	for group := range ready {
		if ready[group] && !blocked[group] {
			return true
		}
	}
	return false
}

func chunksOf(s *store.State) (all []byte) {
	for chunk := range s.Snapshot().Chunks(1 << 20) {
		all = append(all, chunk...)
	}
	return all
}

func TestNoWaiterIsLeftBesideAMatchWhateverHidesAndReturnsTuples(t *testing.T) {
	for seed := range uint64(10) {
		r, n := newRig(t), rand.New(rand.NewPCG(seed, 1)).IntN
		span := func() time.Duration { return time.Duration(n(2)*n(8)) * 40 * time.Millisecond }
		var waiters []*call
		for step := range 300 {
			var txs []uint64
			for tx := range r.state.Txs() {
				txs = append(txs, tx.ID)
			}
			switch choice := n(24); {
			case choice < 4:
				var tuples []wire.Put
				for range 1 + n(3) + n(2)*n(2)*n(2)*n(60) {
					p := puts(span(), fmt.Sprintf(`(%d, %d, "%c")`, n(4), n(4), 'a'+n(3)))[0]
					p.Delay = span()
					tuples = append(tuples, p)
				}
				r.submit(wire.Request{Op: wire.OpOut, Tuples: tuples})
			case choice < 10:
				for range 1 + n(2)*n(2)*n(2)*n(80) {
					text := []string{"(...)", "(1, ?, ?)", "(?, 2, ?)", `(?, oneof(1, 2), ?)`, `(?, ?, oneof("a", "b"))`}[n(5)]
					q := wire.Request{Op: wire.OpIn, Template: template(text), Max: 1 + n(2)*n(3), Mode: wire.Wait}
					q.Order = []string{"", "", "1", "-0"}[n(4)]
					switch n(8) {
					case 0:
						q.Op = wire.OpRd
					case 1:
					default:
						q.Tx, q.Begin, q.TTL, q.Group = r.lastID+1, true, 100*time.Millisecond+span(), []string{"", "0", "0", "2"}[n(4)]
						if len(txs) > 0 && n(4) == 0 {
							q.Tx, q.Begin, q.TTL = txs[n(len(txs))], false, 0
						}
					}
					waiters = append(waiters, r.submit(q))
				}
			case choice < 12 && len(txs) > 0:
				r.submit(wire.Request{Op: wire.OpCommit, Tx: txs[n(len(txs))]})
			case choice < 15 && len(txs) > 0:
				r.submit(wire.Request{Op: wire.OpAbort, Tx: txs[n(len(txs))], Modifiers: wire.Modifiers{Backoff: span(), GiveBack: n(2) == 0}})
			case choice < 17:
				r.submit(wire.Request{Op: wire.OpCancel, TupleID: max(r.state.LastID(), 9) - uint64(n(8)), Modifiers: wire.Modifiers{Force: n(2) == 0}})
			case choice < 18 && len(waiters) > 0:
				i := n(len(waiters))
				if len(r.replies[waiters[i].ID]) == 0 {
					waiters[i].send([]wire.Mode{wire.Now, wire.Withdraw}[n(2)])
				}
				waiters = slices.Delete(waiters, i, i+1)
			case choice < 19:
				r.parked = n(3) == 0
			case choice < 20:
				r.Work()
			default:
				r.uptime += MaxPulse
				r.Pulse(Flowing)
			}
			if n(3) > 0 || r.parked {
				continue
			}
			r.settle()
			waiters = slices.DeleteFunc(waiters, func(c *call) bool { return len(r.replies[c.ID]) > 0 && c.result().Code != wire.Waiting })
			for _, c := range waiters {
				if hasMatch(r.state, &c.Request) {
					t.Fatalf("seed %d, step %d: %+v waits beside a match", seed, step, c.Request)
				}
			}
			r.Break()
			copied := store.New()
			if err := new(store.Applier).Apply(copied, chunksOf(r.follower)); err != nil || !bytes.Equal(chunksOf(copied), chunksOf(r.state)) {
				t.Fatalf("seed %d, step %d: a copy differs: %v", seed, step, err)
			}
		}
	}
}
