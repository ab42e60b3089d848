package lincheck

import (
	"errors"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// The scripted histories hold tuples of one int n, whose ID is 10n.

var anything = tuplecodec.AppendMatcher(nil, tuplecodec.Any)

func puts(ns ...int64) (tuples []wire.Put) {
	for _, n := range ns {
		tuples = append(tuples, wire.Put{Tuple: tuplecodec.AppendInt(nil, n)})
	}
	return tuples
}

func out(n int64) Op {
	return Op{Request: wire.Request{Op: wire.OpOut, Tuples: puts(n)}, Result: wire.Result{ID: uint64(10 * n), Count: 1}}
}

func rd(ns ...int64) Op {
	op := Op{Request: wire.Request{Op: wire.OpRd, Template: anything, Max: len(ns)}}
	if len(ns) == 0 {
		op.Result.Code = wire.NoMatch
	}
	for _, n := range ns {
		op.Result.Matches = append(op.Result.Matches, wire.Match{ID: uint64(10 * n), Tuple: tuplecodec.AppendInt(nil, n)})
	}
	return op
}

func in(ns ...int64) Op { return rd(ns...).with(func(op *Op) { op.Request.Op = wire.OpIn }) }

func count(n int) Op {
	return Op{Request: wire.Request{Op: wire.OpCount, Template: anything}, Result: wire.Result{Count: n}}
}

func cancel(n uint64) Op { return Op{Request: wire.Request{Op: wire.OpCancel, TupleID: 10 * n}} }

func stage(n int64) Op { return Op{Request: wire.Request{Op: wire.OpOut, Tuples: puts(n), Tx: 1}} }

func hold(n int64) Op { return in(n).with(func(op *Op) { op.Request.Tx, op.Request.Begin = 1, true }) }

func tx(op wire.Op) Op { return Op{Request: wire.Request{Op: op, Tx: 1}} }

func abort() Op { return tx(wire.OpAbort) }

func commit(n int64) Op {
	return out(n).with(func(op *Op) { op.Request.Op, op.Request.Tx = wire.OpCommit, 1 })
}

func (op Op) with(change func(*Op)) Op {
	change(&op)
	return op
}

func (op Op) code(c wire.Code) Op { return op.with(func(op *Op) { op.Result = wire.Result{Code: c} }) }
func (op Op) lost() Op            { return op.code(wire.Unknown) }
func (op Op) unless() Op          { return op.with(func(op *Op) { op.Request.Template = anything }) }
func (op Op) max(n int) Op        { return op.with(func(op *Op) { op.Request.Max = n }) }
func (op Op) slow() Op            { return op.with(func(op *Op) { op.Return = time.Hour }) }
func (op Op) again(n uint32) Op   { return op.with(func(op *Op) { op.Result.Matches[0].Attempts = n }) }

// inTurn makes each call after the one before has returned, unless that is slow.
func inTurn(ops []Op) []Op {
	for i := range ops {
		ops[i].Call = time.Duration(2*i) * time.Second
		ops[i].Return += ops[i].Call + time.Second
	}
	return ops
}

func TestImpossibleHistoriesAreRejected(t *testing.T) {
	for name, ops := range map[string][]Op{
		"a lost out":                        {out(1), in()},
		"a tuple taken twice":               {out(1), in(1).slow(), in(1)},
		"a tuple that nobody put":           {rd(1)},
		"a tuple read before its out":       {rd(1), out(1)},
		"a stale read":                      {out(1), in(1), rd(1)},
		"a read that goes back in time":     {out(1).slow(), rd(1), rd()},
		"a younger tuple first":             {out(1), out(2), in(2)},
		"fewer matches than there were":     {out(1), out(2), in(1).max(2)},
		"more matches than were asked for":  {out(1), out(2), in(1, 2).max(1)},
		"an ID that falls":                  {out(2), out(1)},
		"an ID that changes":                {out(1).with(func(op *Op) { op.Result.ID++ }), rd(1)},
		"a doubled out":                     {out(1), count(2)},
		"half of an atomic out":             {out(1).with(func(op *Op) { op.Request.Tuples = puts(1, 2) }).lost(), count(1)},
		"two holders of a lock":             {out(1).unless().slow(), out(2).unless()},
		"an unless that matched nothing":    {out(1).unless().code(wire.NoMatch)},
		"a cancelled in that took":          {out(1), in().code(wire.Cancelled), count(0)},
		"a refused out that happened":       {out(1).code(wire.Full), rd(1)},
		"an unavailable out that happened":  {out(1).code(wire.Unavailable), count(1)},
		"a cancel that left its tuple":      {out(1), cancel(1), rd(1)},
		"a cancel that missed its tuple":    {out(1), cancel(1).code(wire.NotFound)},
		"a cancel of a held tuple":          {out(1), hold(1), cancel(1), commit(2)},
		"a held tuple that shows":           {out(1), hold(1), count(1), commit(2)},
		"a staged tuple that shows":         {tx(wire.OpBegin), stage(1), rd(1)},
		"a staged tuple that is lost":       {tx(wire.OpBegin), stage(1), commit(2)},
		"a commit after an abort":           {out(1), hold(1), tx(wire.OpAbort), commit(2)},
		"a commit after the lease":          {out(1), hold(1), rd(1).again(1), commit(2)},
		"a failed commit that happened":     {out(1), hold(1), commit(2).code(wire.TxEnded), rd(2)},
		"half of a commit":                  {out(1), hold(1), commit(2).lost(), count(2)},
		"a transaction that comes back":     {tx(wire.OpBegin), tx(wire.OpExtend).code(wire.TxEnded), tx(wire.OpExtend)},
		"an abort that loses its tuple":     {out(1), hold(1), tx(wire.OpAbort), in()},
		"an abort that loses its place":     {out(1), out(2), hold(1), tx(wire.OpAbort), in(2)},
		"an abort that is not counted":      {out(1), hold(1), tx(wire.OpAbort), in(1)},
		"an abort that is counted twice":    {out(1), hold(1), tx(wire.OpAbort), in(1).again(2)},
		"an unknown out that happens twice": {out(1).lost(), in(1), count(1)},
		"an unknown out that is undone":     {out(1).lost(), count(1), count(0)},
		"an unknown out before its call":    {rd(1), out(1).lost()},
		"an unknown in that takes two":      {out(1), out(2), in().lost(), count(0)},
		"an unknown in before its call":     {out(1), count(0), in().lost()},
		"an unknown in that is undone":      {out(1), in().lost(), rd(), rd(1)},
		"a tuple in another space":          {out(1), rd(1).with(func(op *Op) { op.Request.Space = "other" })},
	} {
		if err := Check(inTurn(ops), time.Minute); !errors.Is(err, ErrImpossible) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestSurprisingButPossibleHistoriesAreAccepted(t *testing.T) {
	for name, ops := range map[string][]Op{
		"nothing at all":                       {},
		"an in that waited":                    {in(1).slow(), rd(), out(1), rd()},
		"outs that overtake each other":        {out(2).slow(), out(1), in(1, 2)},
		"a lease that lapses":                  {out(1), hold(1), rd(), in(1).again(1), commit(2).code(wire.TxEnded)},
		"an unknown out that never happens":    {out(1).lost(), count(0)},
		"an unknown out that happens late":     {out(2).lost(), out(1), in(1), in(), in(2)},
		"an unknown out that is only counted":  {out(1).lost(), count(0), count(1)},
		"an unknown in that happens late":      {in().lost(), out(1), rd(1), rd()},
		"an unknown in that left a later out":  {out(1), in().max(2).lost(), out(2), rd(2)},
		"an unknown in of an unknown out":      {out(1).lost(), in().lost(), out(2), count(2), rd(2).max(2)},
		"an unknown hold whose lease lapses":   {out(1), hold(1).lost(), in(1).again(1)},
		"an unknown commit that happens":       {out(1), hold(1), commit(2).lost(), in(2).max(2)},
		"an unknown commit of a staged tuple":  {tx(wire.OpBegin), stage(1), tx(wire.OpCommit).lost(), in(1)},
		"an unknown commit that does not":      {out(1), hold(1), commit(2).lost(), in(1).again(1).max(2)},
		"a reply that its size cut short":      {out(1), out(2), rd(1).max(2).with(func(op *Op) { op.Result.More = true })},
		"an unknown cancel that happens later": {out(1), cancel(1).lost(), rd(1), rd()},
	} {
		if err := Check(inTurn(ops), time.Minute); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestATimeoutIsAnError(t *testing.T) {
	if err := Check(inTurn([]Op{out(1)}), -time.Second); !errors.Is(err, ErrTimeout) {
		t.Fatalf("got %v", err)
	}
}

func TestWhatTheModelLacksIsRefused(t *testing.T) {
	for name, ops := range map[string][]Op{
		"equal tuples":     {out(1), out(1)},
		"a TTL":            {out(1).with(func(op *Op) { op.Request.Tuples[0].TTL = time.Second })},
		"a watch":          {tx(wire.OpWatch)},
		"a backwards call": {out(1).with(func(op *Op) { op.Return = -time.Hour })},
	} {
		if err := Check(inTurn(ops), time.Minute); err == nil || !strings.Contains(err.Error(), "cannot check") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestTheErrorNamesTheOperationsRoundTheFault(t *testing.T) {
	var ops []Op
	for n := range int64(50) {
		ops = append(ops, out(n+1), in(n+1))
	}
	ops[61] = in(1)
	report := Check(inTurn(ops), time.Minute).Error()
	for _, want := range []string{"> 2m2s..2m3s client 0: in (?) -> ok #10(1)", "out (31) -> ok #310", "2s..3s client 0: in (?) -> ok #10(1)"} {
		if !strings.Contains(report, want) {
			t.Errorf("%q is missing from\n%s", want, report)
		}
	}
	if strings.Contains(report, "(10)") || strings.Contains(report, "(50)") {
		t.Errorf("it names operations far from the fault:\n%s", report)
	}
}
