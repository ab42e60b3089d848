// Package tuplecodec owns the binary form of tuples and templates, and the one
// matcher, which works on that form. The same bytes travel on the wire, rest in
// the log and are held in memory. It knows nothing of Go values, text, JSON,
// spaces or IDs.
//
// A tuple or a template is its fields one after another, with no header. A
// field is a value, which starts with a tag byte:
//
//	00 01 02   null, false, true
//	03         float: 8 bytes of IEEE 754, big-endian
//	08-0f      int: 1 to 8 bytes of two's complement, big-endian
//	10-1a      a uvarint length, then a body; the tag is the [Kind]
//	20-2a      a matcher with no body; the tag is the [Kind]
//	40-7f      the ints 0 to 63
//	80-ff      a string of 0 to 127 bytes, which follow
//
// Only the shortest form is valid, so equal tuples have equal bytes. The format
// is part of every frame and file that carries it, and is versioned with them:
// a tag never changes its meaning, and an unknown tag is an error.
//
// [CheckTuple] and [Compile] accept any bytes. Everything else expects bytes
// that one of them has passed, and may panic on others.
package tuplecodec

// Limits on a tuple or a template.
const (
	// MaxSize is the most bytes in the packed form.
	MaxSize = 1 << 20
	// MaxFields is the most fields, not counting a final Rest.
	MaxFields = 256
	// MaxDepth is the deepest nesting of List, Map, OneOf, ListOf and MapOf.
	MaxDepth = 32
	// MaxRegexSize is the most bytes in one regular expression.
	MaxRegexSize = 1024
	// MaxRegexCost bounds how often a template may visit each byte of a tuple.
	// Each compiled instruction of its regular expressions counts as one, and so
	// does each alternative of a OneOf that scans a list or a map.
	MaxRegexCost = 500
)

// Kind says what a value is.
type Kind uint8

// The kinds of data. Only these may appear in a tuple.
const (
	Null   Kind = 0x00
	Bool   Kind = 0x01
	Float  Kind = 0x03
	Int    Kind = 0x08
	String Kind = 0x10
	Bytes  Kind = 0x11
	List   Kind = 0x12 // body: the elements; in a template, perhaps a final Rest
	Map    Kind = 0x13 // body: String, value, … with keys in byte order; in a template, perhaps a final Rest
)

// The matchers that have a body.
const (
	Range    Kind = 0x14 // body: two numbers or two strings, ends included; Null is an open end
	IntRange Kind = 0x15 // body: two ints, ends included; matches no float
	Prefix   Kind = 0x16 // body: the text that a string starts with
	Regex    Kind = 0x17 // body: an RE2 expression to search a string for
	OneOf    Kind = 0x18 // body: the alternatives, which may be matchers
	ListOf   Kind = 0x19 // body: one value that every element must match
	MapOf    Kind = 0x1a // body: one value that the value of every key must match
)

// The matchers that have no body.
const (
	Any Kind = 0x20 + iota
	AnyInt
	AnyFloat
	AnyNumber
	AnyString
	AnyBool
	AnyBytes
	AnyList
	AnyMap
	AnyFloat32 // a float that a float32 holds exactly
	Rest       // any further fields, elements or keys; only in last place
)

const (
	tagTrue        = 0x02
	tagInt64       = 0x0f
	tagSmallInt    = 0x40
	tagShortString = 0x80

	maxSmallInt    = 0x3f
	maxShortString = 0x7f
)

// IsMatcher reports whether k may appear only in a template.
func (k Kind) IsMatcher() bool { return k >= Range }

// IsScalar reports whether k is data that holds no other values.
func (k Kind) IsScalar() bool { return k <= Bytes }

// IsNumber reports whether k is Int or Float.
func (k Kind) IsNumber() bool { return k == Int || k == Float }

func (k Kind) hasLength() bool { return String <= k && k <= MapOf }
