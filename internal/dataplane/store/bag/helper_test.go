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
	anything = raw{byte(packed.Any)}
	rest     = raw{byte(packed.Rest)}
	payload  = strings.Repeat("x", 64)
)

func pack(fields ...any) raw {
	var b []byte
	for _, field := range fields {
		switch v := field.(type) {
		case nil:
			b = packed.AppendNull(b)
		case bool:
			b = packed.AppendBool(b, v)
		case int:
			b = packed.AppendInt(b, int64(v))
		case float64:
			b = packed.AppendFloat(b, v)
		case string:
			b = packed.AppendString(b, v)
		default:
			b = append(b, v.(raw)...)
		}
	}
	return b
}

func wrap(kind packed.Kind, values ...any) raw {
	b, mark := packed.Begin(nil, kind)
	return packed.End(append(b, pack(values...)...), mark)
}

func list(values ...any) raw  { return wrap(packed.List, values...) }
func oneOf(values ...any) raw { return wrap(packed.OneOf, values...) }
func between(lo, hi any) raw  { return wrap(packed.Range, lo, hi) }
func prefix(s string) raw     { return packed.AppendPrefix(nil, s) }

func object(entries map[string]any, tail ...any) raw {
	var values []any
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		values = append(values, name, entries[name])
	}
	return wrap(packed.Map, append(values, tail...)...)
}

func template(fields ...any) *packed.Template {
	t, err := packed.Compile(pack(fields...))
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

// lookup runs a search to its end, and returns its first ID (or 0), its count
// and the budget that it spent.
func lookup(b *Bag, t *packed.Template, limit int) (first uint64, count, cost int) {
	s := b.Search(t, limit)
	defer s.Close()
	cost = finish(s)
	if ids := s.IDs(); len(ids) > 0 {
		first = ids[0]
	}
	return first, s.Count(), cost
}

// finish runs s to its end, and returns the budget that it spent.
func finish(s *Search) int {
	budget := math.MaxInt
	s.Run(&budget)
	return math.MaxInt - budget
}
