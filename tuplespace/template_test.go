package tuplespace

import (
	"math"
	"reflect"
	"testing"
)

func mustTemplate(t *testing.T, fields ...any) Template {
	t.Helper()
	template, err := NewTemplate(fields...)
	if err != nil {
		t.Fatal(err)
	}
	return template
}

func TestMatchersInEachForm(t *testing.T) {
	type m = map[string]any
	for _, c := range []struct {
		field      any
		text, json string
		yes, no    any
	}{
		{1, `1`, `1`, 1.0, "1"},
		{[]any{Any}, `[?]`, `[{"$type":"any"}]`, []any{nil}, []any{}},
		{Int, `?int`, `{"$type":"int"}`, 1, 1.0},
		{Float, `?float`, `{"$type":"float"}`, 1.0, 1},
		{Number, `?number`, `{"$type":"number"}`, 1, "1"},
		{String, `?string`, `{"$type":"string"}`, "", []byte{}},
		{Bool, `?bool`, `{"$type":"bool"}`, false, nil},
		{Bytes, `?bytes`, `{"$type":"bytes"}`, []byte{}, ""},
		{List, `?list`, `{"$type":"list"}`, []any{}, m{}},
		{Map, `?map`, `{"$type":"map"}`, m{}, []any{}},
		{MapWith(nil), `?map`, `{"$type":"map"}`, m{"a": 1}, nil},
		{Range(1, 2.5), `1..2.5`, `{"$range":[1,2.5]}`, 2.5, 3},
		{Range(-1, nil), `-1..`, `{"$range":[-1,null]}`, 9, -2},
		{Range(nil, "m"), `.."m"`, `{"$range":[null,"m"]}`, "m", "ma"},
		{Prefix("img/"), `prefix("img/")`, `{"$prefix":"img/"}`, "img/a", "a/img/"},
		{Regex(`\d$`), `regex("\\d$")`, `{"$regex":"\\d$"}`, "a1", "1a"},
		{OneOf(1, String), `oneof(1, ?string)`, `{"$oneof":[1,{"$type":"string"}]}`, "a", 2},
		{[]any{1, Rest}, `[1, ...]`, `[1,{"$rest":true}]`, []int{1, 2}, []int{2}},
		{m{"k": 1}, `{"k": 1}`, `{"k":1}`, m{"k": 1}, m{"k": 1, "l": 2}},
		{MapWith(m{"k": 1}), `{"k": 1, ...}`, `{"k":1,"$rest":true}`, m{"k": 1, "l": 2}, m{"l": 2}},
		{m{"$type": Int}, `{"$type": ?int}`, `{"$map":{"$type":{"$type":"int"}}}`, m{"$type": 1}, 1},
		{MapWith(m{"$type": "int"}), `{"$type": "int", ...}`, `{"$type":"int","$rest":true}`, m{"$type": "int"}, 1},
	} {
		template := mustTemplate(t, c.field)
		data, _ := template.MarshalJSON()
		if template.String() != "("+c.text+")" || string(data) != "["+c.json+"]" {
			t.Errorf("%s is written as %v and %s", c.text, template, data)
		}
		if !template.Match(Tuple{c.yes}) || template.Match(Tuple{c.no}) {
			t.Errorf("%v should match %#v and not %#v", template, c.yes, c.no)
		}
		checkTemplateForms(t, template)
	}
}

func TestAPointerMatchesOnlyWhatItCanHold(t *testing.T) {
	for _, c := range []struct {
		want any   // of the pointer's element type
		from any   // the field that gives it, if that differs
		no   Tuple // fields that must not match
	}{
		{int8(-128), nil, Tuple{-129, 128, 1.0, "1", nil}},
		{int32(math.MaxInt32), nil, Tuple{int64(math.MaxInt32 + 1)}},
		{int64(math.MinInt64), nil, Tuple{1.0}},
		{uint8(255), nil, Tuple{-1, 256}},
		{uint32(math.MaxUint32), nil, Tuple{int64(math.MaxUint32 + 1)}},
		{uint64(math.MaxInt64), nil, Tuple{-1}},
		{float32(0.5), nil, Tuple{0.1, 1e39, 1<<24 + 1}},
		{0.1, nil, Tuple{int64(1<<53 + 1), "1"}},
		{3.0, 3, nil},
		{toggle(true), nil, Tuple{1, nil}},
		{label("a"), nil, Tuple{[]byte("a")}},
		{[]octet{1}, nil, Tuple{"a", []int{1}}},
		{[]string{"a"}, nil, Tuple{[]any{"a", 1}, "a", nil}},
		{Tuple{int64(1), nil}, nil, Tuple{1}},
		{map[label][]uint16{"a": {1}, "b": {}}, nil, Tuple{map[string][]int{"a": {-1}}, []any{}}},
		{map[string]any{"a": "x", "b": nil}, nil, Tuple{nil}},
	} {
		pointer := reflect.New(reflect.TypeOf(c.want))
		template := mustTemplate(t, "x", pointer.Interface())
		if c.from == nil {
			c.from = c.want
		}
		if err := template.Bind(Tuple{"x", c.from}); err != nil {
			t.Error(err)
		}
		for _, no := range c.no {
			if template.Match(Tuple{"x", no}) || template.Bind(Tuple{"x", no}) == nil {
				t.Errorf("a %s took %#v", pointer.Type(), no)
			}
		}
		got := pointer.Elem().Interface()
		if !reflect.DeepEqual(got, c.want) {
			t.Errorf("bound %#v; want %#v", got, c.want)
		}
		checkTemplateForms(t, template)
	}
}

func TestPointersBindInsideListsAndMaps(t *testing.T) {
	var a, b int
	var c any = "old"
	template := mustTemplate(t, []any{0, MapWith(map[string]any{"k": []*int{&a, &b}}), Rest}, &c)
	err := template.Bind(Tuple{[]any{0, map[string]any{"a": 9, "k": []int{1, 2}, "z": 9}, 9}, nil})
	if err != nil || a != 1 || b != 2 || c != nil {
		t.Errorf("bound %v, %v, %v: %v", a, b, c, err)
	}
}

func TestUnusableTemplatesAreRefused(t *testing.T) {
	for message, fields := range map[string][]any{
		"at least one field":                  {},
		"the template is empty":               {Template{}},
		"may only come last":                  {Rest, 1},
		"the *int is nil":                     {(*int)(nil)},
		"cannot be stored in the type error":  {new(error)},
		"cannot be stored in the type [2]int": {new([2]int)},
		"inside Range or OneOf":               {OneOf(1, new(int))},
		"both numbers or both strings":        {Range(1, "a")},
		"at least one end":                    {Range(nil, nil)},
		"the Matcher is empty":                {Matcher{}},
		"Wildcard(99) is not":                 {Wildcard(99)},
		"`(\\u001b`":                          {Regex("(\x1b")},
	} {
		_, err := NewTemplate(fields...)
		wantInvalid(t, err, message)
	}
}

func TestTheZeroTemplateAndInvalidTuplesMatchNothing(t *testing.T) {
	if (Template{}).Match(Tuple{1}) || mustTemplate(t, Rest).Match(Tuple{math.Inf(1)}) {
		t.Error("matched")
	}
	_, err := Template{}.MarshalBinary()
	wantInvalid(t, err, "empty")
	_, err = Template{}.MarshalJSON()
	wantInvalid(t, err, "empty")
}
