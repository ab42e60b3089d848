package main

import (
	"errors"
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
		got, err := parseTupleArgs([]string{"first", arg})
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
		if got, err := parseTupleArgs([]string{"first", arg}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave the tuple %v, %v", arg, got, err)
		}
		if got, err := parseTemplateArgs([]string{"first", arg}); err != nil || got.String() != want.String() {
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
		if got, err := parseTemplateArgs(args); err != nil || got.String() != want {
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
		if _, err := parseTupleArgs(args); !errors.Is(err, tuplespace.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v; want %q", args, err, want)
		}
	}
	if _, err := parseTemplateArgs([]string{"job", `regex("(")`}); err == nil || !strings.HasPrefix(err.Error(), "field 2: ") {
		t.Errorf("a bad regex gave %v", err)
	}
}

func FuzzEachArgumentIsOneField(f *testing.F) {
	for _, arg := range []string{"job", "1, 2", `{"$int": 9007199254740993}`, `a", "b`, "[1], [2]"} {
		f.Add(arg, arg)
	}
	f.Fuzz(func(t *testing.T, a, b string) {
		tuple, err := parseTupleArgs([]string{a, b})
		if err != nil {
			if _, syntax := errors.AsType[*tuplespace.SyntaxError](err); syntax || !errors.Is(err, tuplespace.ErrInvalid) {
				t.Fatalf("got %v; bad syntax should give a string", err)
			}
			return
		}
		text, _ := tuple.MarshalJSON()
		if back, err := tuplespace.Parse(string(text)); len(tuple) != 2 || err != nil || !reflect.DeepEqual(back, tuple) {
			t.Fatalf("got %v, which read back as %v, %v", tuple, back, err)
		}
	})
}

func TestMistypedMatchersAreToldFromMatchersAndText(t *testing.T) {
	for want, args := range map[bool][]string{
		true:  {"?str", "?Int", "?int64", "? int", "?int,", "?list(?str)", "[?str]", "{k: ?str}", "prefix(img/)", `regexp("a")`},
		false: {"?", "?string", `"?str"`, "why?", "a?b", "?q=1&r=2", "[?int]", `["?str"]`, "prefix(img)", "prefixes"},
	} {
		for _, arg := range args {
			if isMistypedMatcher(arg) != want {
				t.Errorf("%q is mistyped: %v; want %v", arg, !want, want)
			}
		}
	}
}
