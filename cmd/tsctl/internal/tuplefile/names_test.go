package tuplefile

import (
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"tuplespace.example/tsd/tuplespace"
)

func TestAnyFileNameArrivesIntact(t *testing.T) {
	var file string
	var want []tuplespace.Tuple
	for _, name := range []string{"\xff\xfea", bom + "b", "42", "[1]", " ", "a\r\nb\n", "-rf", `"q"`, "caf\xe9", "é"} {
		file += name + "\x00"
		want = append(want, tuplespace.Tuple{"job", name})
	}
	want[0][1], want[8][1] = []byte("\xff\xfea"), []byte("caf\xe9")
	var warnings []string
	options := Options{Null: true, Tag: "job", Warn: func(w string) { warnings = append(warnings, w) }}
	got, err := readAll(iotest.OneByteReader(strings.NewReader(file)), options)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	if len(warnings) != 1 || !strings.Contains(warnings[0], "'?string' will not match") {
		t.Errorf("the warnings are %q", warnings)
	}
	wantTuples(t, "a\x00\x00b", Options{Null: true}, `("a")("b")`)
}

func TestWhatIsNoWholeNameIsNotImported(t *testing.T) {
	for _, lines := range []string{"a\nb\n", strings.Repeat("a\n", 1<<20)} {
		if n, err := Check(strings.NewReader(lines), Options{Null: true}); n != 0 || err == nil || !strings.Contains(err.Error(), "-print0") {
			t.Errorf("lines gave %d tuples and %v", n, err)
		}
	}
	failure := errors.New("disk failed")
	n, err := Check(io.MultiReader(strings.NewReader("whole\x00par"), iotest.ErrReader(failure)), Options{Null: true})
	if n != 1 || !errors.Is(err, failure) {
		t.Errorf("a failed read gave %d tuples and %v", n, err)
	}
}
