package bag

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A key is an item's entry in a tree. Keys are compared byte by byte, and are made
// of three kinds of part:
//
//   - An identity stands for a value, and is the same for values that match each
//     other, such as 1 and 1.0.
//   - A rank stands for a value, and sorts as Query.Order says.
//   - An ID ends every key.
//
// No identity is the start of another, and nor is a rank, so what follows a part
// only breaks its ties.

const idSize = 8

func appendID(key []byte, id uint64) []byte { return binary.BigEndian.AppendUint64(key, id) }

func idOf(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-idSize:]) }

const (
	// maxIdentity is the most bytes that stand for themselves in an identity.
	maxIdentity = 32
	// digestTag starts no packed value.
	digestTag  = 0x3f
	digestSize = 20
)

func appendIdentity(key []byte, v tuplecodec.Value) []byte {
	return condense(tuplecodec.AppendCanonical(key, v), len(key))
}

// condense replaces key[start:] with its digest if it is long. Counts and groups
// trust identities without looking at the tuples, so the hash has to be one for
// which nobody can find a collision.
func condense(key []byte, start int) []byte {
	if len(key)-start <= maxIdentity {
		return key
	}
	sum := sha256.Sum256(key[start:])
	return append(append(key[:start], digestTag), sum[:digestSize]...)
}

// The first byte of a rank. That of an int also tells how many bytes follow.
const (
	rankBelowInts = 0x20
	rankMinusOne  = rankBelowInts + 9
	rankZero      = rankMinusOne + 1
	rankAboveInts = rankZero + 9
	rankString    = 0x40
	// rankOther is above the others, even when they are inverted.
	rankOther = 0xf0
)

// wholeStrings is the width of a rank that cuts no string short.
const wholeStrings = tuplecodec.MaxSize

// appendRank appends the rank of v, which may be nil. Strings that agree in their
// first width bytes have the same rank.
func appendRank(key []byte, v tuplecodec.Value, width int) []byte {
	if v == nil {
		return append(key, rankOther)
	}
	switch v.Kind() {
	case tuplecodec.Int:
		return append(appendWhole(key, v.Int()), 0)
	case tuplecodec.Float:
		return appendFloat(key, v.Float())
	case tuplecodec.String:
		text := v.Body()
		return append(appendText(key, text[:min(len(text), width)]), 0)
	}
	return append(key, rankOther)
}

func appendWhole(key []byte, n int64) []byte {
	size := (bits.Len64(uint64(n^n>>63)) + 7) / 8
	if n < 0 {
		key = append(key, rankMinusOne-byte(size))
	} else {
		key = append(key, rankZero+byte(size))
	}
	for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
		key = append(key, byte(n>>shift))
	}
	return key
}

// appendFloat places f after the int below it, so that no number is rounded.
func appendFloat(key []byte, f float64) []byte {
	floor := math.Floor(f)
	switch {
	case f < -1<<63:
		key = append(key, rankBelowInts)
	case f >= 1<<63:
		key = append(key, rankAboveInts)
	case f == floor:
		return append(appendWhole(key, int64(f)), 0)
	default:
		key = append(appendWhole(key, int64(floor)), 1)
	}
	if f < 0 {
		return binary.BigEndian.AppendUint64(key, ^math.Float64bits(f))
	}
	return binary.BigEndian.AppendUint64(key, math.Float64bits(f))
}

// appendText appends what the ranks of all strings that start with text start with.
// UTF-8 has no byte 0xff, so adding one to each leaves zero free to end a string.
func appendText(key, text []byte) []byte {
	key = append(append(key, rankString), text...)
	for i := len(key) - len(text); i < len(key); i++ {
		key[i]++
	}
	return key
}

// An ordering is the Order of a query, with its direction.
type ordering struct {
	path       tuplecodec.Path
	descending bool
}

// appendRank appends the rank of tuple, which is empty if there is no order.
func (o ordering) appendRank(key, tuple []byte) []byte {
	if o.path == nil {
		return key
	}
	start := len(key)
	key = appendRank(key, o.path.Find(tuple), wholeStrings)
	if o.descending && key[start] != rankOther {
		invert(key[start:])
	}
	return key
}

func (o ordering) equal(other ordering) bool {
	return o.descending == other.descending && slices.Equal(o.path, other.path)
}

func invert(b []byte) {
	for i := range b {
		b[i] = ^b[i]
	}
}

// pastPrefix changes key into the least that is above all that start with it.
func pastPrefix(key []byte) []byte {
	for key[len(key)-1] == 0xff {
		key = key[:len(key)-1]
	}
	key[len(key)-1]++
	return key
}

// head returns the first eight bytes of key, padded with zeros. Keys whose heads
// differ are in the order of their heads.
func head(key []byte) uint64 {
	if len(key) >= 8 {
		return binary.BigEndian.Uint64(key)
	}
	var word uint64
	for i, c := range key {
		word |= uint64(c) << (56 - 8*i)
	}
	return word
}
