package main

import (
	"iter"
	"slices"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// sorted puts a listing in the order that --order gives to a take. The server
// lists only oldest first, so this holds the whole listing in memory.
func sorted(listing iter.Seq2[client.Match, error], by wire.Selection) iter.Seq2[client.Match, error] {
	if by.Order == nil {
		return listing
	}
	type keyed struct {
		client.Match
		key tuplecodec.Value
	}
	return func(yield func(client.Match, error) bool) {
		var ranked, rest []keyed
		for m, err := range listing {
			if err != nil {
				yield(m, err)
				return
			}
			encoded, _ := m.Tuple.MarshalBinary() // It was decoded from that form.
			key := by.Order.Find(encoded)
			if key != nil && slices.Contains([]tuplecodec.Kind{tuplecodec.Int, tuplecodec.Float, tuplecodec.String}, key.Kind()) {
				ranked = append(ranked, keyed{m, key})
			} else {
				rest = append(rest, keyed{Match: m})
			}
		}
		slices.SortStableFunc(ranked, func(a, b keyed) int {
			if by.Descending {
				a, b = b, a
			}
			return tuplecodec.Compare(a.key, b.key)
		})
		for _, k := range append(ranked, rest...) {
			if !yield(k.Match, nil) {
				return
			}
		}
	}
}
