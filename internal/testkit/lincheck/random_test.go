package lincheck

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// toy is a tuplespace that does one thing at a time, written apart from the model.
type toy struct {
	rand   *rand.Rand
	lastID uint64
	now    time.Duration
	// A delayed tuple has the time at which it is due in Due.
	tuples []wire.Match
	txs    map[uint64]*toyTx
}

type toyTx struct {
	held   []wire.Match
	staged []wire.Put
}

func (s *toy) find(r *wire.Request) (found []wire.Match) {
	template, err := tuplecodec.Compile(r.Template)
	if err == nil {
		for _, m := range s.tuples {
			if m.Due <= s.now && template.Match(m.Tuple) {
				found = append(found, m)
			}
		}
	}
	if r.Order != "" {
		slices.SortStableFunc(found, func(a, b wire.Match) int {
			return cmp.Compare(tuplecodec.Value(a.Tuple).Int(), tuplecodec.Value(b.Tuple).Int())
		})
	}
	return found
}

func (s *toy) add(tuples []wire.Put) wire.Result {
	s.lastID += s.rand.Uint64N(3)
	for _, p := range tuples {
		s.lastID++
		s.tuples = append(s.tuples, wire.Match{ID: s.lastID, Tuple: p.Tuple, Due: s.now + p.Delay})
	}
	return wire.Result{ID: s.lastID - uint64(len(tuples)) + 1, Count: len(tuples)}
}

func (s *toy) do(r *wire.Request) wire.Result {
	found, tx := s.find(r), s.txs[r.Tx]
	switch {
	case r.Op == wire.OpCount:
		return wire.Result{Count: len(found)}
	case r.Op == wire.OpOut && len(found) > 0:
		return wire.Result{Code: wire.NoMatch}
	case r.Tx != 0 && tx == nil && !r.Begin:
		return wire.Result{Code: wire.TxEnded}
	case r.Op == wire.OpOut && tx == nil:
		return s.add(r.Tuples)
	case r.Op == wire.OpOut:
		tx.staged = append(tx.staged, r.Tuples...)
	case r.Op == wire.OpCommit:
		delete(s.txs, r.Tx)
		return s.add(append(tx.staged, r.Tuples...))
	case r.Op == wire.OpAbort:
		delete(s.txs, r.Tx)
		for _, m := range tx.held {
			if !r.GiveBack {
				m.Attempts++
			}
			m.Due = s.now + r.Backoff
			s.tuples = append(s.tuples, m)
		}
		slices.SortFunc(s.tuples, func(a, b wire.Match) int { return cmp.Compare(a.ID, b.ID) })
	default:
		return s.match(r, found[:min(len(found), r.Max)])
	}
	return wire.Result{}
}

func (s *toy) match(r *wire.Request, found []wire.Match) wire.Result {
	if len(found) == 0 {
		return wire.Result{Code: wire.NoMatch}
	}
	if r.Op == wire.OpIn {
		s.tuples = slices.DeleteFunc(s.tuples, func(m wire.Match) bool {
			return slices.ContainsFunc(found, func(f wire.Match) bool { return f.ID == m.ID })
		})
	}
	if r.Tx != 0 {
		s.txs[r.Tx] = &toyTx{held: found}
	}
	return wire.Result{Matches: found}
}

// randomRequest returns the nth request of a history, by a client that is in tx.
func randomRequest(rng *rand.Rand, n int, tx *uint64) wire.Request {
	key := tuplecodec.AppendInt(nil, rng.Int64N(3))
	r := wire.Request{Template: tuplecodec.AppendMatcher(slices.Clone(key), tuplecodec.Any), Max: 1 + rng.IntN(2)}
	tuples := []wire.Put{{Tuple: tuplecodec.AppendInt(key, int64(n))}}
	delay := time.Duration(max(rng.IntN(2000)-1500, 0))
	tuples[0].Delay = delay
	dice := rng.IntN(12)
	if dice > 4 && dice < 11 && rng.IntN(4) == 0 {
		r.Template, r.Order = tuplecodec.AppendMatcher(nil, tuplecodec.Rest), "0"
	}
	switch {
	case *tx != 0 && dice < 2:
		return wire.Request{Op: wire.OpOut, Tx: *tx, Tuples: tuples}
	case *tx != 0 && dice < 8:
		r, *tx = wire.Request{Op: wire.OpCommit, Tx: *tx, Tuples: tuples[:dice%2]}, 0
	case *tx != 0:
		r, *tx = wire.Request{Op: wire.OpAbort, Tx: *tx, Modifiers: wire.Modifiers{Backoff: delay, GiveBack: dice == 8}}, 0
	case dice < 4:
		return wire.Request{Op: wire.OpOut, Tuples: tuples}
	case dice < 5:
		r.Op, r.Tuples = wire.OpOut, tuples
	case dice < 6:
		*tx = uint64(n + 1)
		r.Op, r.Tx, r.Begin = wire.OpIn, *tx, true
	default:
		r.Op = []wire.Op{wire.OpIn, wire.OpIn, wire.OpIn, wire.OpRd, wire.OpRd, wire.OpCount}[dice-6]
	}
	return r
}

// randomHistory returns 300 calls of four clients, of which about unknown get no
// answer and take effect late or never.
func randomHistory(seed uint64, unknown int) []Op {
	type event struct {
		at time.Duration
		op *Op
	}
	var (
		rng    = rand.New(rand.NewPCG(seed, 0))
		ops    = make([]Op, 300)
		events []event
		clocks [4]time.Duration
		txs    [4]uint64
	)
	pause := func(n int) time.Duration { return time.Duration(1 + rng.IntN(n)) }
	for n := range ops {
		c := n % len(clocks)
		at := clocks[c] + pause(100)
		ops[n] = Op{Client: c, Request: randomRequest(rng, n, &txs[c]), Call: clocks[c], Return: at + pause(100)}
		clocks[c] = ops[n].Return + 1
		if rng.IntN(len(ops)) < unknown {
			ops[n].Result.Code = wire.Unknown
			at += []time.Duration{0, pause(1000), time.Hour}[rng.IntN(3)]
		}
		events = append(events, event{at, &ops[n]})
		if ops[n].Request.Begin {
			lapse := Op{Request: wire.Request{Op: wire.OpAbort, Tx: ops[n].Request.Tx}}
			events = append(events, event{at + pause(1000), &lapse})
		}
	}
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	space := toy{rand: rng, txs: map[uint64]*toyTx{}}
	for _, e := range events {
		space.now = e.at
		result := space.do(&e.op.Request)
		if e.op.Result.Code != wire.Unknown {
			e.op.Result = result
		}
	}
	return ops
}

func TestHistoriesOfASequentialSpaceAreAccepted(t *testing.T) {
	for seed := range uint64(200) {
		if err := Check(randomHistory(seed, int(seed%8)), time.Minute); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

func TestARepeatedTakeIsFoundInAnyHistory(t *testing.T) {
	for seed := range uint64(30) {
		ops := randomHistory(seed, int(seed%4))
		half := ops[len(ops)/2:]
		ops = append(ops, half[slices.IndexFunc(half, func(op Op) bool {
			return op.Request.Op == wire.OpIn && op.Request.Tx == 0 && op.Result.Code == wire.OK
		})])
		if err := Check(ops, time.Minute); !errors.Is(err, ErrImpossible) {
			t.Fatalf("seed %d: got %v", seed, err)
		}
	}
}

func BenchmarkCheck300Operations(b *testing.B) {
	for _, unknown := range []int{0, 3, 7} {
		b.Run(fmt.Sprint("unknown=", unknown), func(b *testing.B) {
			var histories [100][]Op
			for seed := range histories {
				histories[seed] = randomHistory(uint64(seed), unknown)
			}
			for i := 0; b.Loop(); i++ {
				if err := Check(histories[i%len(histories)], time.Minute); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
