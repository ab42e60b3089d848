package tuplespace

import (
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

type resize struct {
	File  string `json:"file"`
	Width uint16 `json:"width"`
}

type Origin struct {
	Host string `json:"host"`
	File string `json:"file"`
}

type order struct {
	resize
	Note   string  `json:"note,omitempty"`
	Limit  *int    `json:"limit"`
	Secret string  `json:"-"`
	Steps  []*bool `json:",omitempty"`
}

type chain struct {
	Next *chain `json:"next,omitempty"`
}

var noon = time.Date(2024, 2, 29, 12, 0, 0, 5, time.UTC)

func TestAStructIsAMapByItsTagsAndComesBackWhole(t *testing.T) {
	type sourced struct {
		*Origin
		File int `json:"file"`
	}
	type stamped struct {
		At time.Time `json:"at,omitzero"`
	}
	for text, v := range map[string]any{
		`{"file": "a", "width": 640}`:              resize{"a", 640},
		`{"file": "", "limit": null, "width": 0}`:  order{},
		`{"file": 1, "host": "h"}`:                 sourced{&Origin{Host: "h"}, 1},
		`{"at": "2024-02-29T12:00:00.000000005Z"}`: stamped{noon},
		`{}`:                               stamped{},
		`"0001-01-01T00:00:00.000000000Z"`: time.Time{},
		`[{"file": "a", "width": 1}]`:      []resize{{"a", 1}},
		`{"a": {"N": 1}, "b": {"N": 2}}`:   map[string]struct{ N *int }{"a": {new(1)}, "b": {new(2)}},
		`{"Steps": [true, null], "file": "a", "limit": 3, "note": "n", "width": 1}`: order{
			resize: resize{"a", 1}, Note: "n", Limit: new(3), Steps: []*bool{new(true), nil},
		},
	} {
		tuple, err := New(v)
		if err != nil || tuple.String() != "("+text+")" {
			t.Errorf("%+v gave %v, %v; want (%s)", v, tuple, err, text)
		}
		back := reflect.New(reflect.TypeOf(v))
		if err := tuple.Scan(back.Interface()); err != nil || !reflect.DeepEqual(back.Elem().Interface(), v) {
			t.Errorf("%s came back as %+v, %v", text, back.Elem(), err)
		}
		checkTemplateForms(t, mustTemplate(t, back.Interface()))
		if !mustTemplate(t, v).Match(tuple) {
			t.Errorf("as a template, %+v does not match itself", v)
		}
	}
}

func TestAStructMatchesOnlyTheMapsThatItCanHold(t *testing.T) {
	template := mustTemplate(t, new(order))
	for text, want := range map[string]bool{
		`{file: "a", width: 1, limit: null}`:               true,
		`{file: "a", width: 1, limit: 2, note: "n"}`:       true,
		`{file: "a", width: 1, limit: 2, note: 7}`:         false,
		`{file: "a", width: 65536, limit: null}`:           false,
		`{file: "a", width: 1, limit: "none"}`:             false,
		`{file: "a", limit: null}`:                         false,
		`{file: "a", width: 1, limit: null, height: 1}`:    false,
		`{file: "a", width: 1, limit: null, Secret: "s"}`:  false,
		`{file: "a", width: 1, limit: null, Steps: ["x"]}`: false,
		`null`: false,
	} {
		tuple, err := Parse("(" + text + ")")
		if err != nil || template.Match(tuple) != want {
			t.Errorf("%s: a match is %v, with the error %v", text, !want, err)
		}
	}
}

func TestBindingLeavesNothingOfTheLastMatch(t *testing.T) {
	limit := 1
	got := order{Note: "old", Limit: &limit}
	if err := (Tuple{order{Limit: new(2)}}).Scan(&got); err != nil || got.Note != "" || *got.Limit != 2 || limit != 1 {
		t.Errorf("got %+v, %v, and the old limit is now %d", got, err, limit)
	}
}

func TestAStructWithMoreOptionalKeysThanATemplateCanListStillComesBack(t *testing.T) {
	for _, times := range []int{0, 1, 5} {
		var fields []reflect.StructField
		for i := range 20 {
			f := reflect.StructField{Name: fmt.Sprint("F", i), Type: reflect.TypeFor[int](), Tag: `json:",omitempty"`}
			if i >= 20-times {
				f.Type = timeType
			}
			fields = append(fields, f)
		}
		for set := range 20 - times {
			v := reflect.New(reflect.StructOf(fields)).Elem()
			v.Field(set).SetInt(1)
			back := reflect.New(v.Type())
			if err := (Tuple{v.Interface()}).Scan(back.Interface()); err != nil || !back.Elem().Equal(v) {
				t.Fatalf("with %d times, %+v came back as %+v, %v", times, v, back.Elem(), err)
			}
		}
	}
}

func TestStructsThatWouldLoseSomethingAreRefused(t *testing.T) {
	type quoted struct {
		N int `json:"n,string"`
	}
	type source struct{ Origin }
	type copied struct{ resize }
	for message, v := range map[string]any{
		"an encoding of its own": big.Int{},
		"no exported fields":     &struct{ mu sync.Mutex }{},
		`have the key "file"`: struct {
			source
			copied
		}{},
		`the json option "string"`:  quoted{},
		"export its type":           struct{ *resize }{},
		`key "C": the type chan`:    struct{ C chan int }{},
		`key "Err": a field cannot`: new(struct{ Err error }),
		"contains itself":           new(chain),
		"in the year 10000":         time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC),
	} {
		_, err := NewTemplate(v)
		wantInvalid(t, err, message)
	}
}

func TestATemplateWithTooManyTimesSaysSo(t *testing.T) {
	type five struct{ A, B, C, D, E time.Time }
	type stop struct {
		At         time.Time
		Gate, Note string `json:",omitempty"`
	}
	if _, err := NewTemplate(new(five)); err != nil {
		t.Error(err)
	}
	_, err := NewTemplate(new(five), new(time.Time))
	wantInvalid(t, err, "room for 5 times, and this one needs 6")
	_, err = NewTemplate(new(struct{ From, To stop }))
	wantInvalid(t, err, "room for 5 times, and this one needs 8")
}

func TestAStructMayContainItsOwnTypeButNotItself(t *testing.T) {
	if got, err := New(chain{&chain{}}); err != nil || got.String() != `({"next": {}})` {
		t.Errorf("got %v, %v", got, err)
	}
	loop := &chain{}
	loop.Next = loop
	var self any
	self = &self
	for _, v := range []any{*loop, struct{ V any }{self}} {
		if _, err := New(v); !errors.Is(err, tuplecodec.ErrLimit) {
			t.Errorf("a cycle in a %T gave %v", v, err)
		}
	}
}

func TestTimesSortAsTheirFieldsDo(t *testing.T) {
	east := time.FixedZone("", 5*3600)
	template := mustTemplate(t, Range(noon, noon.Add(time.Second)))
	for offset, want := range map[time.Duration]bool{-5: false, 0: true, time.Second / 2: true, time.Second + 1: false} {
		if template.Match(Tuple{noon.Add(offset).In(east)}) != want {
			t.Errorf("at %v a match is %v", offset, !want)
		}
	}
}

func TestATimeMatchesExactlyTheStringsThatAreTimes(t *testing.T) {
	var got time.Time
	template := mustTemplate(t, &got)
	check := func(text string) {
		want, err := time.Parse(time.RFC3339, text)
		bound := template.Bind(Tuple{text}) == nil
		if bound != (err == nil) || bound && !got.Equal(want) {
			t.Fatalf("%q: bound is %v with %v; package time says %v, %v", text, bound, got, want, err)
		}
	}
	for year := range 10_000 {
		check(fmt.Sprintf("%04d-02-29T00:00:00Z", year))
	}
	for day := range 14 * 33 {
		check(fmt.Sprintf("2023-%02d-%02dT23:59:59.5+05:30", day/33, day%33))
	}
	for _, text := range []string{"", "2024-01-01", "2024-01-01T24:00:00Z", "2024-01-01T00:00:60Z", "2024-01-01T00:00:00Z\n"} {
		check(text)
	}
	rapid.Check(t, func(t *rapid.T) { check(rapid.StringMatching(timePattern).Draw(t, "time")) })
}
