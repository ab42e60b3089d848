package bag

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/cespare/xxhash/v2"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A key is a tuple's entry in an index, ordered word by word: the hash of the
// fields that the shape fixes, then the rank of its ranged field if it has one,
// then the ID.
type key []uint64

const (
	// maxRankWords is how much of a string an index can order: 64 bytes.
	maxRankWords = 8
	maxKeyWords  = maxRankWords + 2
)

// keyBuffer has room for any key.
type keyBuffer [maxKeyWords]uint64

func (k key) id() uint64 { return k[len(k)-1] }

func (k key) rank() []uint64 { return k[1 : len(k)-1] }

// less reports whether k is before other, of which it reads len(k) words.
func (k key) less(other key) bool {
	for i, word := range k {
		if word != other[i] {
			return word < other[i]
		}
	}
	return false
}

func (k key) increment() {
	for i := len(k) - 1; i >= 0; i-- {
		if k[i]++; k[i] != 0 {
			return
		}
	}
}

func (k key) decrement() {
	for i := len(k) - 1; i >= 0; i-- {
		if k[i]--; k[i] != math.MaxUint64 {
			return
		}
	}
}

// A shape says which parts of a tuple make its key. It has the packed form of a
// template, with a role in place of each value or matcher. Its maps allow
// further keys.
type shape []byte

// The roles, which a shape holds as ints.
const (
	roleIgnored = iota
	roleEqual
	roleNumber
	roleString
	rolePrefix // plus n: the first n bytes of a string are hashed
)

// key fills k, and reports whether tuple has the shape. If not, no template of
// that shape matches it.
func (s shape) key(k key, id uint64, tuple []byte) bool {
	k[0], k[len(k)-1] = 0, id
	return k.readFields(s, tuple)
}

func (k key) readFields(parts, values []byte) bool {
	var part, v packed.Value
	for len(parts) > 0 {
		if parts[0] == byte(packed.Rest) {
			return true
		}
		if len(values) == 0 {
			return false
		}
		part, parts = packed.Next(parts)
		if v, values = packed.Next(values); !k.readValue(part, v) {
			return false
		}
	}
	return len(values) == 0
}

func (k key) readEntries(parts, entries []byte) bool {
	var want, part, name, v packed.Value
	for len(parts) > 0 {
		want, parts = packed.Next(parts)
		part, parts = packed.Next(parts)
		for !bytes.Equal(name, want) {
			if len(entries) == 0 {
				return false
			}
			name, entries = packed.Next(entries)
			v, entries = packed.Next(entries)
		}
		if !k.readValue(part, v) {
			return false
		}
	}
	return true
}

func (k key) readValue(part, v packed.Value) bool {
	kind := v.Kind()
	switch part.Kind() {
	case packed.List:
		return kind == packed.List && k.readFields(part.Body(), v.Body())
	case packed.Map:
		return kind == packed.Map && k.readEntries(part.Body(), v.Body())
	}
	switch role := part.Int(); {
	case role == roleEqual && kind.IsScalar():
		k[0] = combine(k[0], hashScalar(v))
	case role == roleNumber && kind.IsNumber():
		k[1] = rankNumber(number(v))
	case role == roleString && kind == packed.String:
		rankString(k.rank(), v.Body(), 0)
	case role >= rolePrefix && kind == packed.String && int64(len(v.Body())) >= role-rolePrefix:
		k[0] = combine(k[0], xxhash.Sum64(v.Body()[:role-rolePrefix]))
	default:
		return role == roleIgnored
	}
	return true
}

// hashScalar is the same for values that match each other, such as 1 and 1.0.
func hashScalar(v packed.Value) uint64 {
	switch v.Kind() {
	case packed.Int:
		return uint64(v.Int())
	case packed.Float:
		if f := v.Float(); f == math.Trunc(f) && -1<<63 <= f && f < 1<<63 {
			return uint64(int64(f))
		}
	}
	return xxhash.Sum64(v)
}

// combine adds a field's hash to that of the fields before it. The last is not
// scrambled, so that serial numbers stay neighbours in an index and in the cache.
func combine(before, field uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	h := (before + 1) * odd
	h = (h ^ h>>32) * odd
	return (h ^ h>>29) + field
}

func number(v packed.Value) float64 {
	if v.Kind() == packed.Int {
		return float64(v.Int())
	}
	return v.Float()
}

// rankNumber never reverses two numbers, though rounding may tie large ints.
func rankNumber(f float64) uint64 {
	if f < 0 {
		return ^math.Float64bits(f)
	}
	return math.Float64bits(f) | 1<<63 // which also makes -0 equal to 0
}

// rankString fills rank with the start of s, followed by pad.
func rankString(rank []uint64, s []byte, pad byte) {
	for i := range rank {
		word := [8]byte{pad, pad, pad, pad, pad, pad, pad, pad}
		s = s[copy(word[:], s):]
		rank[i] = binary.BigEndian.Uint64(word[:])
	}
}
