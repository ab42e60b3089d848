package tuplecodec

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"
)

// Each of hits and misses is a whole tuple.
var matchCases = []struct {
	name         string
	template     raw
	hits, misses []any
}{
	{"length", pack(1, Any), []any{pack(1, nil)}, []any{1, pack(1, 2, 3), pack(2, 2)}},
	{"rest", pack(1, Rest), []any{1, pack(1, 2, 3)}, []any{2}},
	{"null", pack(nil), []any{nil}, []any{false, 0, ""}},
	{"bool", pack(true), []any{true}, []any{false, 1}},
	{"int", pack(1), []any{1, 1.0}, []any{1.5, "1", true}},
	{"zero", pack(math.Copysign(0, -1)), []any{0, 0.0}, []any{nil}},
	{"large int", pack(1<<53 + 1), []any{1<<53 + 1}, []any{float64(1 << 53), 1 << 53}},
	{"string", pack("a"), []any{"a"}, []any{"A", "ab", []byte("a")}},
	{"any int", pack(AnyInt), []any{1, -1000}, []any{1.0}},
	{"any float", pack(AnyFloat), []any{1.0}, []any{1}},
	{"any float32", pack(AnyFloat32), []any{0.5}, []any{0.1, 1e300, 1}},
	{"any number", pack(AnyNumber), []any{1, 1.5}, []any{"1"}},
	{"any string", pack(AnyString), []any{"", strings.Repeat("a", 200)}, []any{[]byte{}}},
	{"any bool", pack(AnyBool), []any{true, false}, []any{nil}},
	{"any bytes", pack(AnyBytes), []any{[]byte{}}, []any{""}},
	{"any list", pack(AnyList), []any{wrap(List)}, []any{wrap(Map)}},
	{"any map", pack(AnyMap), []any{wrap(Map)}, []any{wrap(List)}},
	{"range", wrap(Range, 1, 2.5), []any{1, 1.0, 2, 2.5}, []any{0.99, 3, "2"}},
	{"range without end", wrap(Range, 1, nil), []any{1, 1e300}, []any{0, "a", nil}},
	{"range without start", wrap(Range, nil, "m"), []any{"", "m"}, []any{"ma", 1, nil}},
	{"backward range", wrap(Range, 2, 1), nil, []any{1, 1.5, 2}},
	{"int range", wrap(IntRange, -1, 1), []any{-1, 1}, []any{0.0, 2}},
	{"prefix", prefix("a/"), []any{"a/", "a/b"}, []any{"a", []byte("a/")}},
	{"regex", regex("b+$"), []any{"abb"}, []any{"ba", []byte("b")}},
	{"empty oneof", wrap(OneOf), nil, []any{nil}},
	{"oneof", wrap(OneOf, 1, prefix("a")), []any{1.0, "ab"}, []any{2, "b"}},
	{"large oneof", wrap(OneOf, 9, "x", 7, nil, 5.0, 4, true, 2, 1, AnyList), []any{9.0, 5, "x", nil, wrap(List)}, []any{3, false, wrap(Map)}},
	{"list", wrap(List, 1, Any), []any{wrap(List, 1.0, 2)}, []any{wrap(List, 1), wrap(List, 1, 2, 3), 1}},
	{"open list", wrap(List, 1, Rest), []any{wrap(List, 1), wrap(List, 1, 2)}, []any{wrap(List)}},
	{"map", wrap(Map, "b", 1), []any{wrap(Map, "b", 1)},
		[]any{wrap(Map), wrap(Map, "b", 2), wrap(Map, "a", 1, "b", 1), wrap(Map, "b", 1, "c", 1), wrap(List, "b", 1)}},
	{"open map", wrap(Map, "b", Any, Rest), []any{wrap(Map, "a", 1, "b", nil, "c", 1)}, []any{wrap(Map, "a", 1), wrap(Map, "c", 1)}},
	{"list of", wrap(ListOf, AnyInt), []any{wrap(List), wrap(List, 1, 2)}, []any{wrap(List, 1, "a"), 1}},
	{"map of", wrap(MapOf, AnyInt), []any{wrap(Map), wrap(Map, "a", 1)}, []any{wrap(Map, "a", "b"), wrap(List)}},
}

func compile(t *testing.T, b []byte) *Template {
	t.Helper()
	template, err := Compile(b)
	if err != nil {
		t.Fatal(err)
	}
	return template
}

func TestEachMatcherTakesWhatItShould(t *testing.T) {
	for _, c := range matchCases {
		t.Run(c.name, func(t *testing.T) {
			template := compile(t, c.template)
			for i, tuple := range slices.Concat(c.hits, c.misses) {
				want := i < len(c.hits)
				if template.Match(pack(tuple)) != want {
					t.Errorf("Match(%v) = %v", tuple, !want)
				}
			}
		})
	}
}

func TestCostGrowsOnlyWithWhatIsRead(t *testing.T) {
	const size = 10_000
	keyed, each, search := compile(t, pack(1, Any)), compile(t, wrap(ListOf, 1)), compile(t, regex("a+b+"))
	costs := []int{0, keyed.Cost(0), keyed.Cost(size), each.Cost(size), search.Cost(size)}
	for i := range costs[1:] {
		if costs[i] >= costs[i+1] {
			t.Fatalf("the costs %v do not rise", costs)
		}
	}
}

// Inside a list and a oneof, a template takes other paths to the same answer.
func FuzzMatchIsTheSameWhenNested(f *testing.F) {
	for _, c := range matchCases {
		for _, tuple := range slices.Concat(c.hits, c.misses) {
			f.Add([]byte(c.template), []byte(pack(tuple)))
		}
	}
	for _, r := range badTemplates {
		f.Add([]byte(r.b), []byte(pack(1)))
	}
	f.Fuzz(func(t *testing.T, b, tuple []byte) {
		template, err := Compile(b)
		if err != nil || CheckTuple(tuple) != nil {
			return
		}
		got := template.Match(tuple)
		scalars := raw(bytes.Repeat(pack(1), maxLinearOneOf+1))
		nested, err := Compile(wrap(OneOf, scalars, wrap(List, raw(b))))
		if err == nil && nested.Match(wrap(List, raw(tuple))) != got {
			t.Fatalf("%x against %x is %v, but not when nested", b, tuple, got)
		}
	})
}

func BenchmarkMatch(b *testing.B) {
	template, _ := Compile(pack("job", 1000, Any))
	tuple := pack("job", 1000, strings.Repeat("x", 64))
	b.ReportAllocs()
	for b.Loop() {
		template.Match(tuple)
	}
}

func TestCanonicalFormsAreEqualExactlyForValuesThatMatch(t *testing.T) {
	values := []any{0, math.Copysign(0, -1), 1, 1.0, 1.5, "1", []byte("1"), 1<<53 + 1, float64(1 << 53), 1 << 53,
		math.MinInt64, float64(-1 << 63), math.MaxInt64, float64(1 << 63), wrap(List), wrap(Map)}
	for _, v := range slices.Clone(values) {
		values = append(values, wrap(Map, "k", wrap(List, v, strings.Repeat("x", 120))))
	}
	for _, a := range values {
		template, err := Compile(pack(a))
		if err != nil {
			t.Fatal(err)
		}
		for _, b := range values {
			equal := bytes.Equal(AppendCanonical(nil, Value(pack(a))), AppendCanonical(nil, Value(pack(b))))
			if equal != template.Match(pack(b)) {
				t.Errorf("%x and %x: equal is %v", pack(a), pack(b), equal)
			}
		}
	}
}

func TestRegexStartIsWhatEveryMatchStartsWith(t *testing.T) {
	for expr, want := range map[string]string{
		"^img/.*png": "img/", `\Aé\.x`: "é.x", "^ab?": "a", "^ab*": "a",
		"img": "", "^": "", "^a|b": "", "(?i)^a": "", "(?m)^a": "", "^[ab]": "",
	} {
		template, err := Compile(regex(expr))
		if err != nil {
			t.Fatal(err)
		}
		got := template.RegexStart(template.Bytes())
		if got != want {
			t.Errorf("%s starts with %q, want %q", expr, got, want)
		}
	}
}
