package tuplespace

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

type (
	label  string
	octet  byte
	toggle bool
	tree   []tree
)

func wantInvalid(t *testing.T, err error, message string) {
	t.Helper()
	if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), message) {
		t.Errorf("got %v; want an ErrInvalid with %q", err, message)
	}
}

func nest(depth int, v any) any {
	for range depth {
		v = []any{v}
	}
	return v
}

func TestNewNormalisesGoValues(t *testing.T) {
	for _, c := range []struct{ in, want any }{
		{nil, nil},
		{toggle(true), true},
		{int8(-3), int64(-3)},
		{uint64(math.MaxInt64), int64(math.MaxInt64)},
		{time.Second, int64(1e9)},
		{float32(0.5), 0.5},
		{label("a"), "a"},
		{json.Number("9007199254740993"), int64(9007199254740993)},
		{json.Number("1.0"), 1.0},
		{[]byte(nil), []byte{}},
		{[]octet{1}, []byte{1}},
		{[2]byte{1, 2}, []byte{1, 2}},
		{[]string(nil), []any{}},
		{[1]int{7}, []any{int64(7)}},
		{Tuple{1}, []any{int64(1)}},
		{map[label][]int{"k": {1}}, map[string]any{"k": []any{int64(1)}}},
	} {
		if got, err := New("x", c.in); err != nil || !reflect.DeepEqual(got, Tuple{"x", c.want}) {
			t.Errorf("%#v gave %#v, %v", c.in, got, err)
		}
	}
}

func TestALoneTupleIsTheWhole(t *testing.T) {
	if got, err := New(Tuple{"a", 1}); err != nil || got.String() != `("a", 1)` {
		t.Errorf("New gave %v, %v", got, err)
	}
	template, err := NewTemplate(Tuple{"a", Int})
	again, errAgain := NewTemplate(template)
	if err != nil || errAgain != nil || again.String() != `("a", ?int)` {
		t.Errorf("NewTemplate gave %v, %v, %v", again, err, errAgain)
	}
}

func TestUnusableValuesAreNamedByField(t *testing.T) {
	for message, v := range map[string]any{
		"18446744073709551615 overflows":        uint64(math.MaxUint64),
		"a float must be finite":                math.NaN(),
		"a string must be valid UTF-8":          map[string]any{"\xff": 1},
		"the type complex128 cannot be a field": 1i,
		"the type map[int]int cannot":           map[int]int{},
		"a pointer (*int) belongs":              new(int),
		"a matcher belongs":                     []Wildcard{Any},
		"a matcher belongs in a":                Prefix("a"),
		"a Template cannot be a field":          Template{},
		`the json.Number "x"`:                   json.Number("x"),
	} {
		b, err := Tuple{"x", v}.AppendBinary([]byte("kept"))
		wantInvalid(t, err, "field 2: "+message)
		if string(b) != "kept" {
			t.Errorf("%s left the buffer as %q", message, b)
		}
	}
	_, err := New()
	wantInvalid(t, err, "at least one field")
}

func TestLimitsAreExactInEveryForm(t *testing.T) {
	const header = 4 // of a long string
	for _, c := range []struct {
		at, past Tuple
		text     string // of past
	}{
		{make(Tuple, 256), make(Tuple, 257), strings.Repeat("null,", 256) + "null"},
		{Tuple{nest(32, []byte{})}, Tuple{nest(33, 1)}, strings.Repeat("[", 33) + strings.Repeat("]", 33)},
		{Tuple{strings.Repeat("a", 1<<20-header)}, Tuple{strings.Repeat("a", 1<<20-header+1)}, `"` + strings.Repeat("a", 1<<20-header+1) + `"`},
	} {
		checkTupleForms(t, c.at)
		_, fromGo := New(c.past...)
		_, fromText := Parse("(" + c.text + ")")
		_, fromJSON := ParseTemplate("[" + c.text + "]")
		for _, err := range []error{fromGo, fromText, fromJSON} {
			if !errors.Is(err, ErrInvalid) || !errors.Is(err, tuplecodec.ErrLimit) {
				t.Errorf("%.20s gave %v", c.text, err)
			}
		}
	}
}

func TestCyclicAndExplodingValuesAreRefused(t *testing.T) {
	cycle := map[string]any{}
	cycle["self"] = cycle
	var doubling any = strings.Repeat("a", 100)
	for range 30 {
		doubling = []any{doubling, doubling}
	}
	for _, v := range []any{cycle, doubling, make([][0]int, 1<<30), new(tree)} {
		if _, err := NewTemplate(v); !errors.Is(err, tuplecodec.ErrLimit) {
			t.Errorf("a %T gave %v", v, err)
		}
	}
}

func TestUnmarshalBinaryCopiesAndChecks(t *testing.T) {
	data, _ := Tuple{[]byte("abc")}.MarshalBinary()
	var tuple Tuple
	var template Template
	if err := errors.Join(tuple.UnmarshalBinary(data), template.UnmarshalBinary(data)); err != nil {
		t.Fatal(err)
	}
	data[len(data)-1] = 0
	wantInvalid(t, tuple.UnmarshalBinary(data[:2]), "cut off")
	wantInvalid(t, template.UnmarshalBinary(data[:2]), "cut off")
	want := `(hex"616263")`
	if tuple.String() != want || template.String() != want {
		t.Errorf("got %v and %v", tuple, template)
	}
}

func TestScan(t *testing.T) {
	tuple := Tuple{"job", 300, "a.png"}
	var name string
	var small int8
	var id int
	wantInvalid(t, tuple.Scan(&name, &small, nil), `("job", 300, "a.png") does not match (?string, ?int(-128..127), ?)`)
	wantInvalid(t, tuple.Scan(&name, &id), "does not match")
	wantInvalid(t, tuple.Scan(&name, id, nil), "argument 2 of Scan has type int")
	if name != "" {
		t.Errorf("a failed Scan stored %q", name)
	}
	if err := tuple.Scan(nil, &id, Rest); err != nil || id != 300 {
		t.Errorf("got %d, %v", id, err)
	}
}

var benchTuple = Tuple{"job", 1234567, "images/a.png", map[string]any{"width": 640, "ratio": 1.5}}

func TestAppendBinaryDoesNotAllocate(t *testing.T) {
	b := make([]byte, 0, 128)
	n := testing.AllocsPerRun(10, func() { b, _ = benchTuple.AppendBinary(b[:0]) })
	if n != 0 || len(b) == 0 {
		t.Errorf("%v allocations for %d bytes", n, len(b))
	}
}

func BenchmarkAppendBinary(b *testing.B) {
	var buf []byte
	for b.Loop() {
		buf, _ = benchTuple[:3].AppendBinary(buf[:0])
	}
}

func BenchmarkUnmarshalBinary(b *testing.B) {
	data, _ := benchTuple[:3].MarshalBinary()
	for b.Loop() {
		var t Tuple
		_ = t.UnmarshalBinary(data)
	}
}

func BenchmarkNewTemplateAndBind(b *testing.B) {
	var id int
	var file string
	for b.Loop() {
		template, _ := NewTemplate("job", &id, &file)
		_ = template.Bind(benchTuple[:3])
	}
}

func BenchmarkParseJSON(b *testing.B) {
	data, _ := benchTuple.MarshalJSON()
	for b.Loop() {
		_, _ = Parse(string(data))
	}
}
