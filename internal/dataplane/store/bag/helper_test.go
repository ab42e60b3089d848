package bag

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// raw is bytes that are packed already.
type raw []byte

func (r raw) GoString() string { return fmt.Sprintf("%.200x", []byte(r)) }

var (
	anything = raw{byte(tuplecodec.Any)}
	rest     = raw{byte(tuplecodec.Rest)}
	anyInt64 = raw{byte(tuplecodec.AnyInt)}
	anyFloat = raw{byte(tuplecodec.AnyFloat)}
	anyText  = raw{byte(tuplecodec.AnyString)}
	anyState = StatesOf(Ready, Held, Delayed, BackingOff)
	payload  = strings.Repeat("x", 64)
)

func pack(fields ...any) raw {
	var b []byte
	for _, field := range fields {
		switch v := field.(type) {
		case nil:
			b = tuplecodec.AppendNull(b)
		case bool:
			b = tuplecodec.AppendBool(b, v)
		case int:
			b = tuplecodec.AppendInt(b, int64(v))
		case float64:
			b = tuplecodec.AppendFloat(b, v)
		case string:
			b = tuplecodec.AppendString(b, v)
		default:
			b = append(b, v.(raw)...)
		}
	}
	return b
}

func wrap(kind tuplecodec.Kind, values ...any) raw {
	b, mark := tuplecodec.Begin(nil, kind)
	return tuplecodec.End(append(b, pack(values...)...), mark)
}

func list(values ...any) raw  { return wrap(tuplecodec.List, values...) }
func oneOf(values ...any) raw { return wrap(tuplecodec.OneOf, values...) }
func between(lo, hi any) raw  { return wrap(tuplecodec.Range, lo, hi) }
func prefix(s string) raw     { return tuplecodec.AppendPrefix(nil, s) }

func regex(s string) raw    { return tuplecodec.AppendRegex(nil, s) }
func ints(lo, hi int64) raw { return tuplecodec.AppendIntRange(nil, lo, hi) }

func object(entries map[string]any, tail ...any) raw {
	var values []any
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		values = append(values, name, entries[name])
	}
	return wrap(tuplecodec.Map, append(values, tail...)...)
}

func template(fields ...any) *tuplecodec.Template {
	t, err := tuplecodec.Compile(pack(fields...))
	if err != nil {
		panic(err)
	}
	return t
}

// fill returns a bag of tuple(0) to tuple(n-1), with the IDs 1 to n.
func fill(n int, tuple func(i int) raw) *Bag {
	b := New()
	for i := range n {
		b.Add(Item{ID: uint64(i + 1), Tuple: tuple(i)})
	}
	return b
}

func job(i int) raw { return pack("job", i, payload) }

// roomy gives q all the room that it wants for an index.
func roomy(q Query) Query {
	q.IndexRoom = 1 << 50
	return q
}

func search(b *Bag, t *tuplecodec.Template, limit int) *Search {
	return b.Find(roomy(Query{Template: t, Limit: limit}))
}

// An answer is what a finished search says, and the budget that it spent.
type answer struct {
	first       uint64 // or 0
	count, cost int
	scanned     bool
}

func ask(b *Bag, q Query) answer {
	s := b.Find(q)
	defer s.Close()
	a := answer{cost: finish(s)}
	a.count, a.scanned = s.Count(), s.Scanned()
	if len(s.IDs()) > 0 {
		a.first = s.IDs()[0]
	}
	return a
}

// oldestOf asks for the oldest ready matches of t.
func oldestOf(b *Bag, t *tuplecodec.Template, limit int) (first uint64, count, cost int) {
	a := ask(b, roomy(Query{Template: t, Limit: limit}))
	return a.first, a.count, a.cost
}

func at(text string) tuplecodec.Path {
	p, err := tuplecodec.ParsePath(text)
	if err != nil {
		panic(err)
	}
	return p
}

func setState(b *Bag, id int, s State) { b.Update(Item{ID: uint64(id), State: s}) }

// finish runs s to its end, and returns the budget that it spent.
func finish(s *Search) int {
	budget := math.MaxInt
	s.Run(&budget)
	return math.MaxInt - budget
}
