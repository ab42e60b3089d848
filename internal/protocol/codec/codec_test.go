package codec

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"testing"
)

type sample struct {
	Small   uint8
	Signed  int64
	Large   uint64
	On, Off bool
	Name    string
	Data    []byte
	List    []uint32
}

func (s *sample) Fields(c *Coder) {
	Num(c, &s.Small)
	Num(c, &s.Signed)
	Num(c, &s.Large)
	c.Flags(&s.On, &s.Off)
	c.String(&s.Name)
	c.Bytes(&s.Data)
	Nums(c, &s.List, 3)
}

var full = sample{255, math.MaxInt64, math.MaxUint64, true, false, "naïve", []byte{0, 1}, []uint32{0, 128, math.MaxUint32}}

func TestDecodingReplacesEveryField(t *testing.T) {
	for _, want := range []sample{{}, full} {
		got := sample{1, 1, 1, false, true, "old", []byte("old"), []uint32{9}}
		if err := Decode(Append(nil, &want), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestEveryPrefixOfAValueIsMalformed(t *testing.T) {
	b := Append(nil, &full)
	for n := range b {
		if err := Decode(b[:n], new(sample)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%d of %d bytes: %v", n, len(b), err)
		}
	}
}

func TestValuesOutOfRangeAreMalformed(t *testing.T) {
	nine := bytes.Repeat([]byte{0xff}, 9)
	for name, b := range map[string][]byte{
		"a number too large for its type": {0x80, 2, 0, 0, 0, 0, 0, 0},
		"a negative number":               append(append([]byte{0}, nine...), 1, 0, 0, 0, 0, 0),
		"a number past 64 bits":           append(append([]byte{0, 0}, nine...), 2, 0, 0, 0, 0),
		"an unknown flag":                 {0, 0, 0, 4, 0, 0, 0},
		"a length past the end":           append(append([]byte{0, 0, 0, 0}, nine...), 1, 0, 0),
		"a list past its limit":           {0, 0, 0, 0, 0, 0, 4, 1, 2, 3, 4},
		"a byte too many":                 {0, 0, 0, 0, 0, 0, 0, 0},
	} {
		if err := Decode(b, new(sample)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNextReturnsWhatFollows(t *testing.T) {
	rest, err := new(Coder).Next(append(Append(nil, &full), "rest"...), new(sample))
	if err != nil || string(rest) != "rest" {
		t.Errorf("got %q, %v", rest, err)
	}
}

func TestAppendingToDecodedBytesLeavesTheBufferAlone(t *testing.T) {
	b := Append(nil, &full)
	var got sample
	if err := Decode(b, &got); err != nil {
		t.Fatal(err)
	}
	got.Data = append(got.Data, 0xee)
	if !bytes.Equal(b, Append(nil, &full)) {
		t.Error("the buffer changed")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Append(nil, &full))
	f.Fuzz(func(t *testing.T, b []byte) {
		var first, second sample
		if Decode(b, &first) != nil {
			return
		}
		if err := Decode(Append(nil, &first), &second); err != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
