package bag

import (
	"bytes"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A shape is what templates that differ only in their values have in common.
//
// A template's leaves are its fields, with those of its lists and maps in their
// place, numbered from 0.
type shape struct {
	// outline is the template with Any for every leaf.
	outline []byte
	// equal lists the leaves that must equal a value, or one of several. The tuples
	// that agree in all of them are a partition.
	equal []int
}

func (s *shape) same(other *shape) bool {
	return bytes.Equal(s.outline, other.outline) && slices.Equal(s.equal, other.equal)
}

func (s *shape) clone() shape { return shape{slices.Clone(s.outline), slices.Clone(s.equal)} }

// appendPartition appends the identity of the partition of a tuple with these leaves.
func (s *shape) appendPartition(key []byte, leaves []tuplecodec.Value) []byte {
	start := len(key)
	for _, i := range s.equal {
		key = appendIdentity(key, leaves[i])
	}
	return condense(key, start)
}

// A reader takes tuples apart and makes their keys, in memory that it uses again.
type reader struct {
	leaves []tuplecodec.Value
	key    []byte
}

// maxKept is the most bytes of a buffer that are kept for another use.
const maxKept = 4 << 10

// release lets go of the last tuple, which would keep its page in memory.
func (r *reader) release() {
	r.forget()
	if cap(r.key) > maxKept {
		r.key = nil
	}
}

func (r *reader) forget() {
	clear(r.leaves)
	r.leaves = r.leaves[:0]
}

// read finds the leaves of tuple, and reports whether it has the outline of s. If
// not, no template of that shape matches it.
func (r *reader) read(s *shape, tuple []byte) bool {
	r.forget()
	return r.readFields(s.outline, tuple)
}

func (r *reader) readFields(parts, values []byte) bool {
	var part, v tuplecodec.Value
	for len(parts) > 0 {
		if parts[0] == byte(tuplecodec.Rest) {
			return true
		}
		if len(values) == 0 {
			return false
		}
		v, values = tuplecodec.Next(values)
		if parts[0] == byte(tuplecodec.Any) {
			r.leaves, parts = append(r.leaves, v), parts[1:]
			continue
		}
		part, parts = tuplecodec.Next(parts)
		if !r.readValue(part, v) {
			return false
		}
	}
	return len(values) == 0
}

func (r *reader) readEntries(parts, entries []byte) bool {
	var want, part, name, v tuplecodec.Value
	skipped := false
	for len(parts) > 0 {
		if parts[0] == byte(tuplecodec.Rest) {
			return true
		}
		want, parts = tuplecodec.Next(parts)
		part, parts = tuplecodec.Next(parts)
		for {
			if len(entries) == 0 {
				return false
			}
			name, entries = tuplecodec.Next(entries)
			v, entries = tuplecodec.Next(entries)
			if bytes.Equal(name, want) {
				break
			}
			skipped = true
		}
		if !r.readValue(part, v) {
			return false
		}
	}
	return !skipped && len(entries) == 0
}

func (r *reader) readValue(part, v tuplecodec.Value) bool {
	switch part.Kind() {
	case tuplecodec.List:
		return v.Kind() == tuplecodec.List && r.readFields(part.Body(), v.Body())
	case tuplecodec.Map:
		return v.Kind() == tuplecodec.Map && r.readEntries(part.Body(), v.Body())
	}
	r.leaves = append(r.leaves, v)
	return true
}
