package tuplecodec

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// AppendNull appends null.
func AppendNull(b []byte) []byte { return append(b, byte(Null)) }

// AppendBool appends a bool.
func AppendBool(b []byte, v bool) []byte {
	if v {
		return append(b, tagTrue)
	}
	return append(b, byte(Bool))
}

// AppendInt appends an int.
func AppendInt(b []byte, v int64) []byte {
	if 0 <= v && v <= maxSmallInt {
		return append(b, tagSmallInt|byte(v))
	}
	n := intWidth(v)
	b = append(b, byte(Int)+byte(n-1))
	for shift := 8 * (n - 1); shift >= 0; shift -= 8 {
		b = append(b, byte(v>>shift))
	}
	return b
}

// intWidth returns the fewest bytes that hold v with its sign.
func intWidth(v int64) int { return bits.Len64(uint64(v^v>>63))/8 + 1 }

// AppendFloat appends a float, which is valid only if it is finite.
func AppendFloat(b []byte, v float64) []byte {
	return binary.BigEndian.AppendUint64(append(b, byte(Float)), math.Float64bits(v))
}

// AppendString appends a string or a map's key, which is valid only as UTF-8.
func AppendString(b []byte, s string) []byte {
	if len(s) <= maxShortString {
		return append(append(b, tagShortString|byte(len(s))), s...)
	}
	return append(appendHeader(b, String, len(s)), s...)
}

// AppendBytes appends a bytes field.
func AppendBytes(b, v []byte) []byte { return append(appendHeader(b, Bytes, len(v)), v...) }

// AppendPrefix appends a matcher of the strings that start with s.
func AppendPrefix(b []byte, s string) []byte { return append(appendHeader(b, Prefix, len(s)), s...) }

// AppendRegex appends a matcher of the strings in which expr is found.
func AppendRegex(b []byte, expr string) []byte {
	return append(appendHeader(b, Regex, len(expr)), expr...)
}

// AppendIntRange appends a matcher of the ints from lo to hi, and of no float.
func AppendIntRange(b []byte, lo, hi int64) []byte {
	b, mark := Begin(b, IntRange)
	return End(AppendInt(AppendInt(b, lo), hi), mark)
}

// AppendMatcher appends a matcher that has no body: one of Any to Rest.
func AppendMatcher(b []byte, k Kind) []byte { return append(b, byte(k)) }

// Begin opens a List, Map, Range, OneOf, ListOf or MapOf. Append the values of
// its body, then pass mark to [End].
func Begin(b []byte, k Kind) (out []byte, mark int) {
	return append(b, byte(k), 0), len(b) + 2
}

// End closes the value that [Begin] opened at mark.
func End(b []byte, mark int) []byte {
	var buf [binary.MaxVarintLen64]byte
	size := len(b) - mark
	n := binary.PutUvarint(buf[:], uint64(size))
	if n > 1 {
		b = append(b, buf[1:n]...)
		copy(b[mark+n-1:], b[mark:mark+size])
	}
	copy(b[mark-1:], buf[:n])
	return b
}

func appendHeader(b []byte, k Kind, size int) []byte {
	return binary.AppendUvarint(append(b, byte(k)), uint64(size))
}

// AppendCanonical appends v, which is data, with each whole float as an int. Two
// values match each other exactly when their canonical forms are equal.
func AppendCanonical(b []byte, v Value) []byte {
	kind := v.Kind()
	switch kind {
	case Float:
		f := v.Float()
		if f == math.Trunc(f) && -1<<63 <= f && f < 1<<63 {
			return AppendInt(b, int64(f))
		}
	case List, Map:
		out, mark := Begin(b, kind)
		var element Value
		for body := v.Body(); len(body) > 0; {
			element, body = Next(body)
			out = AppendCanonical(out, element)
		}
		return End(out, mark)
	}
	return append(b, v...)
}
