package tuplecodec

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"math"
)

// Value is the bytes of exactly one value, tag included.
type Value []byte

// Next splits the first value from b, which is a tuple, a template, the body of
// a value that holds others, or what is left of one. b must not be empty.
func Next(b []byte) (v Value, rest []byte) {
	n := size(b)
	return Value(b[:n]), b[n:]
}

// Values yields each value of b, as [Next] does.
func Values(b []byte) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for len(b) > 0 {
			var v Value
			v, b = Next(b)
			if !yield(v) {
				return
			}
		}
	}
}

// Count returns the number of values in b.
func Count(b []byte) int {
	n := 0
	for ; len(b) > 0; n++ {
		b = b[size(b):]
	}
	return n
}

func size(b []byte) int {
	tag := b[0]
	switch {
	case tag >= tagShortString:
		return 1 + int(tag&maxShortString)
	case tag >= byte(Any) || tag <= tagTrue:
		return 1
	case tag == byte(Float):
		return 9
	case tag <= tagInt64:
		return 2 + int(tag-byte(Int))
	}
	body, n := binary.Uvarint(b[1:])
	return 1 + n + int(body)
}

// Kind returns what v is.
func (v Value) Kind() Kind {
	tag := v[0]
	switch {
	case tag >= tagShortString:
		return String
	case tag >= tagSmallInt || tag&^7 == byte(Int):
		return Int
	case tag == tagTrue:
		return Bool
	default:
		return Kind(tag)
	}
}

// Bool returns the value of a Bool.
func (v Value) Bool() bool { return v[0] == tagTrue }

// Int returns the value of an Int.
func (v Value) Int() int64 {
	if v[0] >= tagSmallInt {
		return int64(v[0] & maxSmallInt)
	}
	n := int64(int8(v[1]))
	for _, c := range v[2:] {
		n = n<<8 | int64(c)
	}
	return n
}

// Float returns the value of a Float.
func (v Value) Float() float64 { return math.Float64frombits(binary.BigEndian.Uint64(v[1:])) }

// Body returns, without copying, the bytes of a String, Bytes, Prefix or Regex,
// or the values inside any other kind that has a body.
func (v Value) Body() []byte {
	if v[0] >= tagShortString {
		return v[1:]
	}
	i := 1
	for v[i] >= 0x80 {
		i++
	}
	return v[i+1:]
}

// Bounds returns the ends of a Range or an IntRange.
func (v Value) Bounds() (lo, hi Value) {
	lo, rest := Next(v.Body())
	return lo, rest
}

// Compare orders two scalars: null, bools, numbers by exact value, strings, then
// bytes. It returns 0 exactly when one matches the other.
func Compare(a, b Value) int {
	ka, kb := a.Kind(), b.Kind()
	switch {
	case ka == Int && kb == Int:
		return cmp.Compare(a.Int(), b.Int())
	case ka == Int && kb == Float:
		return compareIntFloat(a.Int(), b.Float())
	case ka == Float && kb == Int:
		return -compareIntFloat(b.Int(), a.Float())
	case ka != kb:
		return cmp.Compare(ka, kb)
	case ka == Float:
		return cmp.Compare(a.Float(), b.Float())
	case ka >= String:
		return bytes.Compare(a.Body(), b.Body())
	}
	return cmp.Compare(a[0], b[0])
}

// compareIntFloat is exact, where converting either side alone would round.
func compareIntFloat(i int64, f float64) int {
	switch {
	case f >= 1<<63:
		return -1
	case f < -1<<63:
		return 1
	}
	whole := math.Trunc(f)
	c := cmp.Compare(i, int64(whole))
	if c != 0 {
		return c
	}
	return cmp.Compare(whole, f)
}
