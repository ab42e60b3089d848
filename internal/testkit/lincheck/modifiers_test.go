package lincheck

import (
	"errors"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// A call starts every two seconds, so a short delay is over by the next one.
const short, long = time.Second, time.Hour

func (op Op) delay(d time.Duration) Op {
	return op.with(func(op *Op) { op.Request.Tuples[0].Delay = d })
}

func (op Op) using(m wire.Modifiers) Op  { return op.with(func(op *Op) { op.Request.Modifiers = m }) }
func (op Op) backOff(d time.Duration) Op { return op.using(wire.Modifiers{Backoff: d}) }
func (op Op) giveBack() Op               { return op.using(wire.Modifiers{GiveBack: true}) }
func (op Op) force() Op                  { return op.using(wire.Modifiers{Force: true}) }
func (op Op) unique() Op                 { return op.unless().using(wire.Modifiers{Unique: true}) }
func (op Op) state(s wire.State) Op      { return op.using(wire.Modifiers{State: s}) }
func (op Op) shows(s wire.State) Op      { return op.with(func(op *Op) { op.Result.Matches[0].State = s }) }

func TestDelaysThatEndInAnyOrderLeadToOneWorld(t *testing.T) {
	ops := inTurn([]Op{out(1).delay(short), out(2).delay(short), out(3).delay(short), count(1), count(2), count(3)})
	var history []*Op
	for i := range ops {
		history = append(history, &ops[i])
	}
	steps, err := prepare(history)
	worlds := []*world{{}}
	for i := range steps {
		worlds = apply(worlds, &steps[i])
	}
	if err != nil || len(worlds) != 1 {
		t.Errorf("there are %d worlds: %v", len(worlds), err)
	}
}

func TestHiddenTuplesFollowTheirRules(t *testing.T) {
	for name, ops := range map[string][]Op{
		"a delay that ends early":           {out(1).delay(long), rd(1)},
		"an early end beside a slow call":   {out(1).delay(long / 2), rd(1).slow(), rd(1)},
		"a delay that starts again":         {out(1).delay(short), rd(1), rd()},
		"a delayed tuple out of its place":  {out(1).delay(short), out(2), rd(2, 1)},
		"a staged delay that starts early":  {tx(wire.OpBegin), stage(1).delay(4 * short), count(0), tx(wire.OpCommit).with(func(op *Op) { op.Result = out(1).Result }), rd(1)},
		"a back-off that ends early":        {out(1), hold(1), abort().backOff(long), rd(1).again(1)},
		"a give-back that is counted":       {out(1), hold(1), abort().giveBack(), rd(1).again(1)},
		"a unique beside a held tuple":      {out(1), hold(1), out(2).unique()},
		"a unique beside a delayed tuple":   {out(1).delay(long), out(2).unique()},
		"an unless that sees a delayed one": {out(1).delay(long), out(2).unless().code(wire.NoMatch)},
		"a look that misses a held tuple":   {out(1), hold(1), count(0).state(wire.AnyState)},
		"a look at the wrong state":         {out(1).delay(long), rd(1).state(wire.AnyState).shows(wire.Held)},
		"a cancel that misses a delay":      {out(1).delay(long), cancel(1).code(wire.NotFound)},
		"a commit after a forced cancel":    {out(1), hold(1), cancel(1).force(), commit(2)},
		"a forced cancel that leaves it":    {out(1), hold(1), cancel(1).force(), rd(1).again(1)},
		"an unsupported out that happened":  {out(1).delay(short).code(wire.Unsupported), rd(1)},
	} {
		if err := Check(inTurn(ops), time.Minute); !errors.Is(err, ErrImpossible) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for name, ops := range map[string][]Op{
		"a delay that ends late":         {out(1).delay(short), out(2), rd(2), rd(2), in(1, 2)},
		"a waiter that outlasts a delay": {in(1).slow(), out(1).delay(long / 2), count(1).state(wire.Delayed)},
		"a back-off":                     {out(1), out(2), hold(1), abort().backOff(3 * short), rd(2), rd(1).again(1)},
		"an unknown hold, given back":    {out(1), hold(1).lost(), rd(), abort().giveBack(), rd(1)},
		"an unknown hold that is seen":   {out(1), hold(1).lost(), rd(), rd(1).state(wire.Held).shows(wire.Held)},
		"an unless beside a delayed one": {out(1).delay(long), out(2).unless(), out(3).unique().code(wire.NoMatch)},
		"a forced cancel":                {out(1), hold(1), cancel(1).force(), commit(2).code(wire.TxEnded), count(0).state(wire.AnyState)},
	} {
		if err := Check(inTurn(ops), time.Minute); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestOrderAndGroupAllowJustOneChoice(t *testing.T) {
	// Tuple n is (n, values[n]), and the seventh lacks a second field.
	values := []any{1: "b", 2: 7, 3: nil, 4: 2.5, 5: "a", 6: 7}
	encode := func(n int64) []byte {
		tuple := tuplespace.Tuple{n}
		if int(n) < len(values) {
			tuple = append(tuple, values[n])
		}
		b, err := tuple.MarshalBinary()
		if err != nil {
			t.Fatal(err)
		}
		return b
	}
	put := func(n int64) Op { return out(n).with(func(op *Op) { op.Request.Tuples[0].Tuple = encode(n) }) }
	take := func(id uint64, order, group string, ns ...int64) Op {
		op := in(ns...).using(wire.Modifiers{Order: order, Group: group})
		op.Request.Template, op.Request.Tx, op.Request.Begin = tuplecodec.AppendMatcher(nil, tuplecodec.Rest), id, true
		for i, n := range ns {
			op.Result.Matches[i].Tuple = encode(n)
		}
		return op
	}
	all := func(last Op) []Op { return []Op{put(1), put(2), put(3), put(4), put(5), put(6), put(7), last} }
	for name, history := range map[string]struct {
		ops      []Op
		possible bool
	}{
		"ascending":                   {all(take(1, "1", "", 4, 2, 6, 5, 1, 3, 7)), true},
		"descending":                  {all(take(1, "-1", "", 1, 5, 2, 6, 4, 3, 7)), true},
		"the oldest before the least": {all(take(1, "1", "", 1)), false},
		"the younger of equals":       {all(take(1, "1", "", 4, 6)), false},
		"one of each group":           {all(take(1, "", "1", 1, 2, 3, 4, 5, 7).max(7)), true},
		"two of one group":            {all(take(1, "", "1", 1, 2, 3, 4, 5, 6)), false},
		"an order among the heads":    {all(take(1, "-0", "1", 7, 5)), true},
		"a held head":                 {[]Op{put(2), put(6), take(1, "", "", 2), take(2, "", "1", 6), tx(wire.OpCommit)}, false},
		"a younger one held":          {[]Op{put(2), put(6), take(1, "-0", "", 6), take(2, "", "1"), tx(wire.OpCommit)}, true},
		"a head that backs off":       {[]Op{put(2), put(6), take(1, "", "1", 2), abort().backOff(long), take(2, "", "1", 6)}, false},
		"a head in its first delay":   {[]Op{put(2).delay(long), put(6), take(1, "", "1", 6)}, true},
		"two that lack the field":     {[]Op{put(7), put(8), take(1, "", "1", 7), take(2, "", "1", 8)}, true},
	} {
		err := Check(inTurn(history.ops), time.Minute)
		if history.possible && err != nil || !history.possible && !errors.Is(err, ErrImpossible) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
