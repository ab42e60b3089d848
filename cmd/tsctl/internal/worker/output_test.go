package worker

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestOutputIsSortedIntoTuplesAndTheRest(t *testing.T) {
	long := strings.Repeat("x", 64<<10)
	for name, c := range map[string]struct {
		printed, tuples, rest string
		fails                 bool
	}{
		"mixed":               {printed: "a\n[1]\n\n{\"k\": 1}\n[2]", tuples: "[(1) (2)]", rest: "a\n\n{\"k\": 1}\n"},
		"from Windows":        {printed: "\ufeff[1]\r\n  [2] \r\n", tuples: "[(1) (2)]"},
		"not JSON":            {printed: "[INFO] a\n[a]\n[1] b\n(1)\n", tuples: "[]", rest: "[INFO] a\n[a]\n[1] b\n(1)\n"},
		"a long tuple":        {printed: `["` + long + `"]`, tuples: `[("` + long + `")]`},
		"a long line's end":   {printed: long + "[1]\n[2]\n", tuples: "[(2)]", rest: long + "[1]\n"},
		"no fields":           {printed: "[]\na\n", rest: "a\n", fails: true},
		"a matcher":           {printed: `[{"$type": "int"}]`, fails: true},
		"too many tuples":     {printed: strings.Repeat("[1]\n", 10_001), fails: true},
		"too many bytes":      {printed: strings.Repeat(`["`+long+"\"]\n", 256), fails: true},
		"a line past the cap": {printed: "[" + strings.Repeat(long, 258), rest: "[" + strings.Repeat(long, 258), fails: true},
	} {
		var rest strings.Builder
		o := output{kind: Tuples, rest: &rest}
		if err := o.sort(strings.NewReader(c.printed)); err != nil || (o.failure != nil) != c.fails {
			t.Errorf("%s: got the error %v and the failure %v", name, err, o.failure)
		}
		if rest.String() != c.rest {
			t.Errorf("%s: passed on %.80q, want %.80q", name, rest.String(), c.rest)
		}
		if !c.fails && fmt.Sprint(o.tuples) != c.tuples {
			t.Errorf("%s: kept %.80v, want %.80s", name, o.tuples, c.tuples)
		}
	}
}

func TestEveryLinePassesThroughUnlessTuplesAreAskedFor(t *testing.T) {
	long := strings.Repeat("x", 64<<10)
	for printed, isArray := range map[string]bool{
		"a\n[1]\nb": true, "[]\n": true, "\ufeff [1] \r\n": true, `[{"$type": "int"}]`: true,
		`["` + long + `"]`: true, `["` + strings.Repeat(long, 258) + `"]`: true,
		"[INFO] a\n['a']\n{}\n": false, long + "[1]\n": false,
	} {
		for _, kind := range []Output{Text, Undecided} {
			var rest strings.Builder
			o := output{kind: kind, rest: &rest}
			if err := o.sort(strings.NewReader(printed)); err != nil || rest.String() != printed || len(o.tuples) > 0 {
				t.Errorf("%q: of %.40q it passed on %.40q and kept %.40v, with the error %v", kind, printed, rest.String(), o.tuples, err)
			}
			var want error
			if isArray && kind == Undecided {
				want = ErrUndecided
			}
			if !errors.Is(o.failure, want) {
				t.Errorf("%q: %.40q gave %v", kind, printed, o.failure)
			}
		}
	}
}

func TestLinesThatWereMeantAsResultsAreNoticed(t *testing.T) {
	for line, want := range map[string]bool{
		`['done', 1]`: true, `[done, 1]`: true, `["done", ]`: true, `["done"] ok`: true, `[1, 2`: true, `[`: true, `("done", 1)`: true,
		`["done", 1]`: false, `[INFO] a, b`: false, `[12:00:00,123] done [x]`: false, `[ 50%]`: false, `(cached)`: false, ``: false,
	} {
		noticed := false
		o := output{rest: io.Discard, almost: func([]byte) { noticed = true }}
		if err := o.sort(strings.NewReader(line + "\n")); err != nil || noticed != want {
			t.Errorf("%s: noticed is %v, with the error %v", line, noticed, err)
		}
	}
}
