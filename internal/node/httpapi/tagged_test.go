package httpapi

import (
	"math"
	"reflect"
	"testing"

	"tuplespace.example/tsd/tuplespace"
)

func TestOnlyIntsThatJavaScriptWouldRoundAreTagged(t *testing.T) {
	tuple, err := tuplespace.New(int64(1<<53), int64(1<<53+1), 1e17, 0.12345678901234568, `\"9007199254740993\`,
		[]int64{math.MinInt64, -1 << 53}, map[string]int64{"9007199254740993": -1<<53 - 1})
	if err != nil {
		t.Fatal(err)
	}
	want := `[9007199254740992,{"$int":"9007199254740993"},1e+17,0.12345678901234568,"\\\"9007199254740993\\",` +
		`[{"$int":"-9223372036854775808"},-9007199254740992],{"9007199254740993":{"$int":"-9007199254740993"}}]`
	got, err := marshalTagged(tuple)
	if err != nil || string(got) != want {
		t.Fatalf("got %s, %v\nwant %s", got, err, want)
	}
	back, err := tuplespace.Parse(want)
	if err != nil || !reflect.DeepEqual(back, tuple) {
		t.Errorf("read back %v, %v", back, err)
	}
}

func FuzzTaggedJSONReadsBack(f *testing.F) {
	f.Add(`("job", 9007199254740993, "9007199254740993")`)
	f.Fuzz(func(t *testing.T, text string) {
		tuple, err := tuplespace.Parse(text)
		if err != nil {
			return
		}
		tagged, _ := marshalTagged(tuple)
		back, err := tuplespace.Parse(string(tagged))
		if err != nil || !reflect.DeepEqual(back, tuple) {
			t.Fatalf("%v read back as %v, %v", tuple, back, err)
		}
	})
}
