package tuplespace

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func checkPrintable(t *testing.T, s string) {
	t.Helper()
	if !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) {
		t.Errorf("%q is not safe to print", s)
	}
}

type form interface {
	encoding.BinaryMarshaler
	json.Marshaler
	String() string
}

// checkForms requires that v comes back from its text and its JSON as the same bytes.
func checkForms[T form](t *testing.T, v T, parse func(string) (T, error)) {
	t.Helper()
	want, err := v.MarshalBinary()
	data, errJSON := v.MarshalJSON()
	if err != nil || errJSON != nil {
		t.Fatal(err, errJSON)
	}
	checkPrintable(t, v.String()+string(data))
	var fromJSON T
	errJSON = json.Unmarshal(data, &fromJSON)
	fromText, err := parse(v.String())
	if err != nil || errJSON != nil {
		t.Fatalf("%.200s as text: %v; %.200s as JSON: %v", v, err, data, errJSON)
	}
	for _, back := range []T{fromText, fromJSON} {
		got, _ := back.MarshalBinary()
		if !bytes.Equal(got, want) {
			t.Errorf("%.200s came back as %.200s", v, back)
		}
	}
}

func checkTupleForms(t *testing.T, v Tuple)       { t.Helper(); checkForms(t, v, Parse) }
func checkTemplateForms(t *testing.T, v Template) { t.Helper(); checkForms(t, v, ParseTemplate) }

// spellings maps what a user may write to what String gives for it.
var spellings = map[string]string{
	" ( job ,\n-42,2.5 , true,null ) ":             `("job", -42, 2.5, true, null)`,
	`(_a-1, größe, hex, nullable, prefix)`:         `("_a-1", "größe", "hex", "nullable", "prefix")`,
	`(1.0, 1e0, -0.0, 1E21, 5e-324, -0)`:           `(1.0, 1.0, -0.0, 1e+21, 5e-324, 0)`,
	`(9007199254740993, -9223372036854775808)`:     `(9007199254740993, -9223372036854775808)`,
	`(hex"00FF", hex"", [], {}, {b: 1, "a": [2]})`: `(hex"00ff", hex"", [], {}, {"a": [2], "b": 1})`,
	`("\u00e9\/\ud83d\ude00\"\\\n")`:               `("é/😀\"\\\n")`,
	"(\"\u202e\u009b\x7f\U000e0041\\u001b\")":      `("\u202e\u009b\u007f\udb40\udc41\u001b")`,
	`({"$int": "1"}, {"$rest": true, a: 1})`:       `({"$int": "1"}, {"$rest": true, "a": 1})`,
	`[{"$bytes": "AP8="}, {"$int": "-7"}, 1.0]`:    `(hex"00ff", -7, 1.0)`,
	`[{"$ref": 1}, {"$int": "1", "a": 2}]`:         `({"$ref": 1}, {"$int": "1", "a": 2})`,
	`[{"$map": {"$map": {"$int": "1"}}}]`:          `({"$map": 1})`,
}

func TestSpellingsOfTuples(t *testing.T) {
	for text, want := range spellings {
		got, err := Parse(text)
		if err != nil || got.String() != want {
			t.Errorf("%s gave %v, %v; want %s", text, got, err, want)
			continue
		}
		checkTupleForms(t, got)
	}
}

var templateSpellings = map[string]string{
	`(?any, {...}, a..m, 1 .. 2, 1.5.., ...)`:   `(?, ?map, "a".."m", 1..2, 1.5.., ...)`,
	`(prefix(img), oneof(), ?list(?int(0..9)))`: `(prefix("img"), oneof(), ?list(?int(0..9)))`,
	`({"$rest": 1, ...}, ?map(?float32))`:       `({"$rest": 1, ...}, ?map(?float32))`,
	`[{"k": {"$rest": true}}, {"$rest": true}]`: `({"k": ?map}, ...)`,
	`[{"$range": [{"$int": "1"}, null]}]`:       `(1..)`,
}

func TestSpellingsOfTemplates(t *testing.T) {
	for text, want := range templateSpellings {
		got, err := ParseTemplate(text)
		if err != nil || got.String() != want {
			t.Errorf("%s gave %v, %v; want %s", text, got, err, want)
			continue
		}
		checkTemplateForms(t, got)
	}
}

func TestSyntaxErrorsGiveThePlaceAndTheExpectation(t *testing.T) {
	for text, want := range map[string]string{
		``:              `column 1: expected "(" or "[", found the end`,
		`("é" 1)`:       `column 6: expected "," or ")", found "1)"`,
		"(1,\n  )":      `line 2, column 3: expected a field`,
		`(007)`:         `column 2: expected a number without leading zeros`,
		`(1.)`:          `column 4: expected a digit`,
		`(?itn)`:        `column 3: expected one of the types`,
		`(..., 1)`:      `column 5: expected ")" after "..."`,
		`(1) 2`:         `column 5: expected nothing more`,
		`("a`:           `column 4: expected a closing quote`,
		`("\x")`:        `column 3: expected one of the escapes`,
		`("\ud800")`:    `column 3: expected both halves of a surrogate pair`,
		"(\"\xff\")":    `column 3: expected valid UTF-8`,
		`[job]`:         `column 2: expected a JSON value`,
		`[{"a" 1}]`:     `column 7: expected ":"`,
		`[1e999, oops]`: `column 9: expected a JSON value`,
	} {
		_, err := ParseTemplate(text)
		if _, ok := errors.AsType[*SyntaxError](err); !ok {
			t.Errorf("%s gave %v; want a SyntaxError", text, err)
		}
		wantInvalid(t, err, want)
	}
}

func TestWellFormedButUnusableTuples(t *testing.T) {
	for text, want := range map[string]string{
		`()`:                               "at least one field",
		`(9223372036854775808)`:            "overflows a 64-bit int",
		`[1e999]`:                          "overflows a 64-bit float",
		`(hex"f")`:                         "pairs of hexadecimal digits",
		`({a: 1, a: 2})`:                   `column 9: the key "a" appears twice`,
		`(a, [?])`:                         "column 6: a matcher belongs in a template",
		`({...})`:                          "a matcher belongs",
		`[{"$type": "int"}]`:               "a matcher belongs",
		`[{"a": 1, "$rest": true}]`:        "a matcher belongs",
		`[{"$bytes": "!"}]`:                `"$bytes" takes a string in base64`,
		`[{"$int": 1}]`:                    `"$int" takes`,
		`[{"$rest": []}]`:                  `"$rest" takes true`,
		`[{"$int":"9223372036854775808"}]`: `"$int" takes`,
	} {
		_, err := Parse(text)
		wantInvalid(t, err, want)
	}
}

func TestAnOversizedParseStopsEarlyAndAFullOneDoesNot(t *testing.T) {
	_, err := Parse("[[" + strings.Repeat(`{"a":1},`, 1<<19) + "never reached")
	wantInvalid(t, err, "more than the limit")
	// Each tag packs as one byte, so this is the largest template.
	if _, err := ParseTemplate("[[" + strings.Repeat(`{"$type":"any"},`, 100) + strings.Repeat("1,", 1<<20-105) + "1]]"); err != nil {
		t.Error(err)
	}
}

func TestJSONInsideARequest(t *testing.T) {
	var request struct {
		Tuple            Tuple
		Template, Unless Template
	}
	err := json.Unmarshal([]byte(`{"tuple": ["a", 1.0], "template": "(a, ?float)", "unless": null}`), &request)
	if err != nil || !request.Template.Match(request.Tuple) || request.Unless.compiled != nil {
		t.Errorf("got %v, %v", request, err)
	}
	wantInvalid(t, json.Unmarshal([]byte(`{"tuple": "a"}`), &request), "expected a tuple as an array")
	wantInvalid(t, json.Unmarshal([]byte(`{"template": {}}`), &request), "expected a template as an array")
}

func addSpellings(f *testing.F) {
	for _, texts := range []map[string]string{spellings, templateSpellings} {
		for text := range texts {
			f.Add(text)
		}
	}
}

func FuzzParse(f *testing.F) {
	addSpellings(f)
	f.Fuzz(func(t *testing.T, text string) {
		template, err := ParseTemplate(text)
		if err != nil {
			wantInvalid(t, err, "")
			checkPrintable(t, err.Error())
		} else {
			checkTemplateForms(t, template)
		}
		if tuple, err := Parse(text); err == nil {
			checkTupleForms(t, tuple)
			if !template.Match(tuple) {
				t.Errorf("%v does not match itself", tuple)
			}
		}
	})
}

func FuzzUnmarshalJSONAgreesWithTheStandardLibrary(f *testing.F) {
	addSpellings(f)
	f.Fuzz(func(t *testing.T, text string) {
		var tuple Tuple
		var template Template
		errTuple, errTemplate := tuple.UnmarshalJSON([]byte(text)), template.UnmarshalJSON([]byte(text))
		if (errTuple == nil || errTemplate == nil) && !json.Valid([]byte(text)) {
			t.Fatalf("%q is not JSON, but was accepted", text)
		}
		if tuple == nil || strings.Contains(tuple.String()+text, "$") || strings.Contains(text, `\u0024`) {
			return // the standard library knows no tags
		}
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		var want []any
		if err := decoder.Decode(&want); err != nil || Tuple(want).String() != tuple.String() {
			t.Errorf("got %v; want %v, %v", tuple, Tuple(want), err)
		}
	})
}

func FuzzUnmarshalBinary(f *testing.F) {
	for text := range spellings {
		tuple, _ := Parse(text)
		data, _ := tuple.MarshalBinary()
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var template Template
		if template.UnmarshalBinary(data) == nil {
			if _, err := ParseTemplate(template.String()); err != nil {
				t.Errorf("%v does not read back: %v", template, err)
			}
		}
		var tuple Tuple
		if tuple.UnmarshalBinary(data) == nil {
			again, _ := tuple.MarshalBinary()
			if !bytes.Equal(again, data) {
				t.Errorf("%x came back as %x", data, again)
			}
			checkTupleForms(t, tuple)
		}
	})
}
