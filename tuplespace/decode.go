package tuplespace

import (
	"bytes"
	"iter"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// decode returns a copy of v, which comes from a checked tuple.
func decode(v packed.Value) any {
	switch v.Kind() {
	case packed.Bool:
		return v.Bool()
	case packed.Int:
		return v.Int()
	case packed.Float:
		return v.Float()
	case packed.String:
		return string(v.Body())
	case packed.Bytes:
		return bytes.Clone(v.Body())
	case packed.List:
		return decodeList(v.Body())
	case packed.Map:
		m := make(map[string]any, packed.Count(v.Body())/2)
		for key, value := range pairs(v) {
			m[string(key)] = decode(value)
		}
		return m
	}
	return nil
}

func decodeList(b []byte) []any {
	items := make([]any, packed.Count(b))
	for i := range items {
		var v packed.Value
		v, b = packed.Next(b)
		items[i] = decode(v)
	}
	return items
}

// pairs yields the keys and values of the map m, without its final Rest.
func pairs(m packed.Value) iter.Seq2[[]byte, packed.Value] {
	return func(yield func([]byte, packed.Value) bool) {
		var key, value packed.Value
		for b := m.Body(); len(b) > 1; {
			key, b = packed.Next(b)
			if value, b = packed.Next(b); !yield(key.Body(), value) {
				return
			}
		}
	}
}

// isOpen reports whether the map m ends in Rest.
func isOpen(m packed.Value) bool { return packed.Count(m.Body())%2 == 1 }
