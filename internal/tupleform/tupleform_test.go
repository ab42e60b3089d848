package tupleform

import (
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"

	"tuplespace.example/tsd/tuplespace"
)

func TestAnArgumentIsOneFieldInTheTextForm(t *testing.T) {
	for arg, want := range map[string]any{
		"job": "job", "-42": int64(-42), "1.0": 1.0, "true": true, "null": nil, `"42"`: "42",
		`hex"00ff"`: []byte{0, 255}, "[1, a]": []any{int64(1), "a"}, "{k: v}": map[string]any{"k": "v"},
	} {
		got, err := ParseArgs([]string{"first", arg})
		if err != nil || !reflect.DeepEqual(got, tuplespace.Tuple{"first", want}) {
			t.Errorf("%q gave %v, %v; want %#v", arg, got, err, want)
		}
	}
}

func TestAnyOtherArgumentIsAString(t *testing.T) {
	for _, arg := range []string{
		"", " ", "007", "resize a.png", "a.png", "1.2.3", "42 ", " 42", "+1", "1, 2", "a, b: 1", "1, ...",
		"1) (2", "1], [2", "1}, {c: 2", "(1)", "[1", `say "hi"`, `"`, `C:\tmp`, "../a", "..", "wait...", "why?",
		"2026-12-21", "1, 99999999999999999999", "?, ?", "a\nb", "\x1b[2J", "<b>", "NaN", "-",
	} {
		want := tuplespace.Tuple{"first", arg}
		if got, err := ParseArgs([]string{"first", arg}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave the tuple %v, %v", arg, got, err)
		}
		if got, err := ParseTemplateArgs([]string{"first", arg}); err != nil || got.String() != want.String() {
			t.Errorf("%q gave the template %v, %v", arg, got, err)
		}
	}
}

func TestTemplateArguments(t *testing.T) {
	for want, args := range map[string][]string{
		`("job", ?int, ?, 1..5, ...)`: {"job", "?int", "?", "1..5", "..."},
		`("job", ?int)`:               {`("job", ?int)`},
		`("job", ?map)`:               {`["job", {"$type": "map"}]`},
		`([1], 2)`:                    {"[1]", "2"},
		`(...)`:                       {"..."},
	} {
		if got, err := ParseTemplateArgs(args); err != nil || got.String() != want {
			t.Errorf("%q gave %v, %v; want %s", args, got, err, want)
		}
	}
}

func TestUnusableArgumentsAreErrors(t *testing.T) {
	for want, args := range map[string][]string{
		"a tuple needs at least one field":       {},
		`argument 2, "?int": a matcher belongs`:  {"job", "?int"},
		`argument 2, "...": a matcher belongs`:   {"job", "..."},
		"overflows a 64-bit int":                 {"job", "9223372036854775808"},
		"argument 1 is not valid UTF-8":          {"caf\xe9"},
		`column 7: expected "," or ")", found t`: {`("job"`},
	} {
		if _, err := ParseArgs(args); !errors.Is(err, tuplespace.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v; want %q", args, err, want)
		}
	}
	if _, err := ParseTemplateArgs([]string{"job", `regex("(")`}); err == nil || !strings.HasPrefix(err.Error(), "field 2: ") {
		t.Errorf("a bad regex gave %v", err)
	}
}

func TestOnlyIntsThatJavaScriptWouldRoundAreTagged(t *testing.T) {
	tuple, err := tuplespace.New(int64(1<<53), int64(1<<53+1), 1e17, 0.12345678901234568, `\"9007199254740993\`,
		[]int64{math.MinInt64, -1 << 53}, map[string]int64{"9007199254740993": -1<<53 - 1})
	if err != nil {
		t.Fatal(err)
	}
	want := `[9007199254740992,{"$int":"9007199254740993"},1e+17,0.12345678901234568,"\\\"9007199254740993\\",` +
		`[{"$int":"-9223372036854775808"},-9007199254740992],{"9007199254740993":{"$int":"-9007199254740993"}}]`
	got, err := MarshalTagged(tuple)
	if err != nil || string(got) != want {
		t.Fatalf("got %s, %v\nwant %s", got, err, want)
	}
	if back, err := tuplespace.Parse(want); err != nil || !reflect.DeepEqual(back, tuple) {
		t.Errorf("read back %v, %v", back, err)
	}
}

func FuzzEachArgumentIsOneField(f *testing.F) {
	for _, arg := range []string{"job", "1, 2", `{"$int": 9007199254740993}`, `a", "b`, "[1], [2]"} {
		f.Add(arg, arg)
	}
	f.Fuzz(func(t *testing.T, a, b string) {
		tuple, err := ParseArgs([]string{a, b})
		if err != nil {
			if _, syntax := errors.AsType[*tuplespace.SyntaxError](err); syntax || !errors.Is(err, tuplespace.ErrInvalid) {
				t.Fatalf("got %v; bad syntax should give a string", err)
			}
			return
		}
		tagged, _ := MarshalTagged(tuple)
		if back, err := tuplespace.Parse(string(tagged)); len(tuple) != 2 || err != nil || !reflect.DeepEqual(back, tuple) {
			t.Fatalf("got %v, which read back as %v, %v", tuple, back, err)
		}
	})
}
