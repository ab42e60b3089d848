package tuplespace

import (
	"bytes"
	"iter"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// decode returns a copy of v, which comes from a checked tuple.
func decode(v tuplecodec.Value) any {
	switch v.Kind() {
	case tuplecodec.Bool:
		return v.Bool()
	case tuplecodec.Int:
		return v.Int()
	case tuplecodec.Float:
		return v.Float()
	case tuplecodec.String:
		return string(v.Body())
	case tuplecodec.Bytes:
		return bytes.Clone(v.Body())
	case tuplecodec.List:
		return decodeList(v.Body())
	case tuplecodec.Map:
		m := make(map[string]any, tuplecodec.Count(v.Body())/2)
		for key, value := range pairs(v) {
			m[string(key)] = decode(value)
		}
		return m
	}
	return nil
}

func decodeList(b []byte) []any {
	items := make([]any, tuplecodec.Count(b))
	for i := range items {
		var v tuplecodec.Value
		v, b = tuplecodec.Next(b)
		items[i] = decode(v)
	}
	return items
}

// pairs yields the keys and values of the map m, without its final Rest.
func pairs(m tuplecodec.Value) iter.Seq2[[]byte, tuplecodec.Value] {
	return func(yield func([]byte, tuplecodec.Value) bool) {
		var key, value tuplecodec.Value
		for b := m.Body(); len(b) > 1; {
			key, b = tuplecodec.Next(b)
			value, b = tuplecodec.Next(b)
			if !yield(key.Body(), value) {
				return
			}
		}
	}
}

// isOpen reports whether the map m ends in Rest.
func isOpen(m tuplecodec.Value) bool { return tuplecodec.Count(m.Body())%2 == 1 }
