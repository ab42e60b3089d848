// Package codec is the binary encoding of messages, log entries and snapshots.
// It knows none of their types.
//
// A type lists its fields once, in a method that takes a *Coder, and that one
// method both encodes and decodes. Numbers are varints, and strings and lists
// follow their length. Nothing is tagged. A type gains a field in one of two ways:
// a message codes it only if the Coder Has the version that added it, and a value
// that is stored says for itself, by a flag or a format number, what follows.
package codec

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed means that bytes are not the encoding of what was expected.
var ErrMalformed = errors.New("malformed data")

// Value is anything that can list its fields.
type Value interface {
	Fields(c *Coder)
}

// Coder encodes into a buffer or decodes from one. Encoding never writes to the
// value, so shared values may be encoded concurrently.
type Coder struct {
	// Version is the one that the two ends of a connection agreed on. Zero stands
	// for the newest.
	Version int

	buf      []byte
	decoding bool
	failed   bool
}

// Append appends the encoding of v to b.
func Append(b []byte, v Value) []byte {
	var c Coder
	return c.Append(b, v)
}

// Decode decodes all of b into v, which keeps references into b.
func Decode(b []byte, v Value) error {
	var c Coder
	return c.Decode(b, v)
}

// Append is the function Append, for callers that keep a Coder to save its
// allocation.
func (c *Coder) Append(b []byte, v Value) []byte {
	*c = Coder{Version: c.Version, buf: b}
	v.Fields(c)
	b, c.buf = c.buf, nil
	return b
}

// Decode is the function Decode, for callers that keep a Coder.
func (c *Coder) Decode(b []byte, v Value) error {
	rest, err := c.Next(b, v)
	if err == nil && len(rest) > 0 {
		return ErrMalformed
	}
	return err
}

// Next decodes v from the start of b, and returns what follows it.
func (c *Coder) Next(b []byte, v Value) (rest []byte, err error) {
	*c = Coder{Version: c.Version, buf: b, decoding: true}
	v.Fields(c)
	rest, c.buf = c.buf, nil
	if c.failed {
		return nil, ErrMalformed
	}
	return rest, nil
}

// Decoding reports whether c is decoding.
func (c *Coder) Decoding() bool { return c.decoding }

// Has reports whether the layout has the fields that a version added.
func (c *Coder) Has(version int) bool { return c.Version == 0 || c.Version >= version }

// Require makes decoding fail unless ok.
func (c *Coder) Require(ok bool) {
	if c.decoding && !ok {
		c.failed, c.buf = true, nil
	}
}

func (c *Coder) uvarint() uint64 {
	if len(c.buf) > 0 && c.buf[0] < 0x80 {
		v := c.buf[0]
		c.buf = c.buf[1:]
		return uint64(v)
	}
	v, n := binary.Uvarint(c.buf)
	if n <= 0 {
		c.Require(false)
		return 0
	}
	c.buf = c.buf[n:]
	return v
}

// Integer is the types that Num codes.
type Integer interface {
	~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int | ~int64
}

// Num codes an integer that is not negative.
func Num[T Integer](c *Coder, v *T) {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, uint64(*v))
		return
	}
	u := c.uvarint()
	*v = T(u)
	if *v < 0 || uint64(*v) != u {
		*v = 0
		c.Require(false)
	}
}

// Flags codes up to 64 bools as one number.
func (c *Coder) Flags(flags ...*bool) {
	if c.decoding {
		bits := c.uvarint()
		c.Require(bits>>len(flags) == 0)
		for i, f := range flags {
			*f = bits>>i&1 == 1
		}
		return
	}
	var bits uint64
	for i, f := range flags {
		if *f {
			bits |= 1 << i
		}
	}
	c.buf = binary.AppendUvarint(c.buf, bits)
}

// Bytes codes a byte string. A decoded one refers into the buffer, and is nil
// if it is empty.
func (c *Coder) Bytes(v *[]byte) {
	if !c.decoding {
		c.buf = append(binary.AppendUvarint(c.buf, uint64(len(*v))), *v...)
		return
	}
	*v = nil
	n := c.length()
	if n > 0 {
		*v, c.buf = c.buf[:n:n], c.buf[n:]
	}
}

// String codes a string. Decoding the one that v already holds allocates
// nothing.
func (c *Coder) String(v *string) {
	if !c.decoding {
		c.buf = append(binary.AppendUvarint(c.buf, uint64(len(*v))), *v...)
		return
	}
	var b []byte
	c.Bytes(&b)
	if *v != string(b) {
		*v = string(b)
	}
}

// Raw appends fields that are already encoded. It cannot decode.
func (c *Coder) Raw(fields []byte) {
	c.Require(false)
	if !c.decoding {
		c.buf = append(c.buf, fields...)
	}
}

// length decodes a count of things that each take at least a byte.
func (c *Coder) length() int {
	n := c.uvarint()
	if n > uint64(len(c.buf)) {
		c.Require(false)
		return 0
	}
	return int(n)
}

// List codes a list, each element by each. Decoding refuses more than limit
// elements before it allocates them.
func List[T any](c *Coder, v *[]T, limit int, each func(*T, *Coder)) {
	if c.decoding {
		n := c.length()
		c.Require(n <= limit)
		*v = nil
		if n > 0 && !c.failed {
			*v = make([]T, n)
		}
	} else {
		c.buf = binary.AppendUvarint(c.buf, uint64(len(*v)))
	}
	for i := range *v {
		each(&(*v)[i], c)
	}
}

// Nums codes a list of integers.
func Nums[T Integer](c *Coder, v *[]T, limit int) {
	List(c, v, limit, func(n *T, c *Coder) { Num(c, n) })
}
