package lincheck

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// shown is how many tuples, and operations on each side, an error lists.
const shown = 12

// String describes the call and its result in one line.
func (op Op) String() string {
	var b strings.Builder
	r := &op.Request
	fmt.Fprintf(&b, "%v..%v client %d: %v", op.Call, op.Return, op.Client, r.Op)
	for _, p := range r.Tuples {
		b.WriteString(" " + text(p.Tuple))
		if p.Delay > 0 {
			fmt.Fprint(&b, " in ", p.Delay)
		}
	}
	for _, part := range []struct {
		present bool
		text    string
	}{
		{r.Op == wire.OpOut && len(r.Template) > 0, "unless"},
		{len(r.Template) > 0, text(r.Template)},
		{r.TupleID != 0, fmt.Sprint("#", r.TupleID)},
		{r.Max > 1, fmt.Sprint("max ", r.Max)},
		{r.Backoff > 0, fmt.Sprint("backing off for ", r.Backoff)},
		{r.GiveBack, "giving back"},
		{r.Unique, "unique"},
		{r.Force, "by force"},
		{r.State != 0, "state " + r.State.String()},
		{r.Order != "", "order " + r.Order},
		{r.Group != "", "group " + r.Group},
		{r.Mode == wire.Wait, "waiting"},
		{r.Begin, "beginning"},
		{r.Tx != 0, fmt.Sprint("tx ", r.Tx)},
		{true, "-> " + op.Result.Code.String()},
		{op.Result.ID != 0, fmt.Sprint("#", op.Result.ID)},
		{op.Result.Count != 0 || r.Op == wire.OpCount, fmt.Sprint("count ", op.Result.Count)},
	} {
		if part.present {
			b.WriteString(" " + part.text)
		}
	}
	for _, m := range op.Result.Matches {
		fmt.Fprintf(&b, " #%d%s attempts %d %v", m.ID, text(m.Tuple), m.Attempts, m.State)
	}
	return b.String()
}

// describe lists the steps round the impasse, and earlier ones on its tuples.
func (at *impasse) describe(steps []step) string {
	if at.step == nil {
		return ""
	}
	var b strings.Builder
	fmt.Fprintf(&b, "\nafter %d of %d operations nothing explains\n  %v\nthe space may then hold", at.steps, len(steps), at.step.Op)
	items := at.worlds[0].items
	for _, it := range items[:min(len(items), shown)] {
		fmt.Fprintf(&b, "\n  #%d%s attempts %d, %v, tx %d, due %v", it.id, text(it.tuple.bytes), it.attempts, it.state(), it.tx, it.due)
	}
	fmt.Fprintf(&b, "\n  (%d tuples in all)\nthe operations nearby, those on the same tuples, and the unknown outcomes:", len(items))
	steps = slices.SortedStableFunc(slices.Values(steps), func(a, b step) int { return cmp.Compare(a.end, b.end) })
	centre := slices.IndexFunc(steps, func(s step) bool { return s.Op == at.step.Op })
	for i, s := range steps {
		overlaps := s.Call <= at.step.end && s.end >= at.step.end
		switch {
		case i == centre:
			fmt.Fprintf(&b, "\n> %v", s.Op)
		case centre-shown <= i && i <= centre+shown/2, overlaps, s.unknown() && i < centre, related(s.Op, at.step.Op):
			fmt.Fprintf(&b, "\n  %v", s.Op)
		}
	}
	return b.String()
}

// related reports whether op put or saw a tuple that culprit saw, or shares its
// transaction.
func related(op, culprit *Op) bool {
	for _, m := range culprit.Result.Matches {
		if slices.ContainsFunc(op.Request.Tuples, func(p wire.Put) bool { return slices.Equal(p.Tuple, m.Tuple) }) ||
			slices.ContainsFunc(op.Result.Matches, func(o wire.Match) bool { return o.ID == m.ID }) {
			return true
		}
	}
	return op.Request.Tx != 0 && op.Request.Tx == culprit.Request.Tx
}

// text gives a packed tuple or template in the text form.
func text(packed []byte) string {
	var t tuplespace.Template
	if err := t.UnmarshalBinary(packed); err != nil {
		return fmt.Sprintf("%q", packed)
	}
	return t.String()
}
