package tuplespace

import (
	"strconv"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A Wildcard stands in a template for any value of a type.
type Wildcard uint8

// The wildcards, with their text forms.
const (
	Any    Wildcard = iota // ?
	Int                    // ?int, which matches no float
	Float                  // ?float, which matches no int
	Number                 // ?number: an int or a float
	String                 // ?string
	Bool                   // ?bool
	Bytes                  // ?bytes
	List                   // ?list
	Map                    // ?map
	_                      // ?float32, which a pointer gives
	Rest                   // ...: last in a template or a list, any further fields
)

// wildcardNames is indexed by Wildcard, which is in the order of tuplecodec's kinds.
var wildcardNames = [...]string{"any", "int", "float", "number", "string", "bool", "bytes", "list", "map", "float32"}

const wildcardChoices = "one of the types any, int, float, number, string, bool, bytes, list and map"

func (w Wildcard) kind() tuplecodec.Kind { return tuplecodec.Any + tuplecodec.Kind(w) }

// String returns the text form of w.
func (w Wildcard) String() string {
	switch {
	case w == Any:
		return "?"
	case w < Rest:
		return "?" + wildcardNames[w]
	case w == Rest:
		return "..."
	}
	return "Wildcard(" + strconv.Itoa(int(w)) + ")"
}

// A Matcher stands in a template for the values that meet a condition.
// [NewTemplate] checks its arguments.
type Matcher struct {
	kind    tuplecodec.Kind
	text    string         // of a Prefix or a Regex
	values  []any          // of the other kinds but Map
	entries map[string]any // of a Map
}

// Range matches the numbers, or the strings in byte order, from lo to hi. Both
// ends are included, and one may be nil to leave it open.
func Range(lo, hi any) Matcher { return Matcher{kind: tuplecodec.Range, values: []any{lo, hi}} }

// Prefix matches the strings that start with s.
func Prefix(s string) Matcher { return Matcher{kind: tuplecodec.Prefix, text: s} }

// Regex matches the strings in which expr, in the syntax of package regexp, is
// found. Anchor it with ^ and $ to match the whole string.
func Regex(expr string) Matcher { return Matcher{kind: tuplecodec.Regex, text: expr} }

// OneOf matches what any of choices does. They may be matchers, but not pointers.
func OneOf(choices ...any) Matcher { return Matcher{kind: tuplecodec.OneOf, values: choices} }

// MapWith matches the maps that have these entries and any further keys. A
// plain map in a template matches only maps with exactly its keys.
func MapWith(entries map[string]any) Matcher { return Matcher{kind: tuplecodec.Map, entries: entries} }
