package tuplecodec

import (
	"cmp"
	"encoding/hex"
	"math"
	"math/big"
	"strings"
	"testing"
)

// These bytes are in users' files, so they may never change.
func TestFormatIsFixed(t *testing.T) {
	for want, value := range map[string]any{
		"00": nil, "01": false, "02": true,
		"40": 0, "7f": 63, "0840": 64, "08ff": -1, "0880": -128, "090080": 128,
		"0f7fffffffffffffff": math.MaxInt64, "0f8000000000000000": math.MinInt64,
		"033ff0000000000000": 1.0,
		"80":                 "", "826869": "hi", "110200ff": []byte{0, 255},
		"ff" + strings.Repeat("61", 127):     strings.Repeat("a", 127),
		"108001" + strings.Repeat("61", 128): strings.Repeat("a", 128),
		"12024142":                           wrap(List, 1, 2), "1303816b41": wrap(Map, "k", 1),
		"14024100": wrap(Range, 1, nil), "15024142": raw(AppendIntRange(nil, 1, 2)),
		"160161": prefix("a"), "170161": regex("a"),
		"180141": wrap(OneOf, 1), "190141": wrap(ListOf, 1), "1a0141": wrap(MapOf, 1),
		"202122232425262728292a": pack(Any, AnyInt, AnyFloat, AnyNumber, AnyString, AnyBool, AnyBytes, AnyList, AnyMap, AnyFloat32, Rest),
	} {
		got := hex.EncodeToString(pack(value))
		if got != want {
			t.Errorf("%v packs as %s, want %s", value, got, want)
		}
	}
}

func TestBodiesSurviveEveryWidthOfLength(t *testing.T) {
	for _, n := range []int{0, 125, 126, 127, 128, 16380, 16381, 16383, 16384} {
		text := strings.Repeat("a", n)
		tuple := pack(wrap(List, text), true)
		if err := CheckTuple(tuple); err != nil {
			t.Fatalf("%d bytes: %v", n, err)
		}
		list, rest := Next(tuple)
		if string(Value(list.Body()).Body()) != text || !Value(rest).Bool() || Count(tuple) != 2 {
			t.Errorf("a list of a string of %d bytes came back changed", n)
		}
	}
}

func TestCompareOrdersScalars(t *testing.T) {
	rising := []any{nil, false, true, -1e300, math.MinInt64, -1.5, -1, 0, 0.5, float64(1 << 53), 1<<53 + 1,
		math.MaxInt64, float64(1 << 63), "", "a", strings.Repeat("a", 200), "b", []byte{}, []byte{0}}
	for i, a := range rising {
		for j, b := range rising {
			got := Compare(Value(pack(a)), Value(pack(b)))
			if got != cmp.Compare(i, j) {
				t.Errorf("Compare(%v, %v) = %d", a, b, got)
			}
		}
	}
}

func FuzzNumbersKeepTheirExactValue(f *testing.F) {
	for shift := range 64 {
		for _, i := range []int64{1<<shift - 1, 1 << shift, -1 << shift, -1<<shift - 1} {
			f.Add(i, float64(i))
		}
	}
	f.Fuzz(func(t *testing.T, i int64, x float64) {
		a, b := Value(AppendInt(nil, i)), Value(AppendFloat(nil, x))
		err := CheckTuple(a)
		if err != nil || a.Int() != i {
			t.Fatalf("%d came back as %d, %v", i, a.Int(), err)
		}
		finite := !math.IsNaN(x) && !math.IsInf(x, 0)
		err = CheckTuple(b)
		if (err == nil) != finite || math.Float64bits(b.Float()) != math.Float64bits(x) {
			t.Fatalf("%v came back as %v, %v", x, b.Float(), err)
		}
		if !finite {
			return
		}
		want := new(big.Float).SetInt64(i).Cmp(big.NewFloat(x))
		if Compare(a, b) != want || Compare(b, a) != -want {
			t.Fatalf("Compare(%d, %v) = %d, want %d", i, x, Compare(a, b), want)
		}
	})
}
