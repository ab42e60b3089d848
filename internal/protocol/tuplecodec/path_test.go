package tuplecodec

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
)

func TestPathFindsWhatItNames(t *testing.T) {
	user := wrap(Map, "", 1, "0", "zero", "a.b", 2, "id", 7, `q"`, 3, "tags", wrap(List, "x", wrap(List, nil)))
	tuple := pack("job", 2.5, wrap(Map, "user", user))
	for text, want := range map[string]raw{
		"0":                  pack("job"),
		"1":                  pack(2.5),
		"2.user":             user,
		"2.user.id":          pack(7),
		`2."user"."\u0069d"`: pack(7),
		`2.user."a.b"`:       pack(2),
		`2.user.""`:          pack(1),
		`2.user."q\""`:       pack(3),
		"2.user.0":           pack("zero"),
		"2.user.tags.1.0":    pack(nil),
		"3":                  nil,
		"3.a":                nil,
		"0.0":                nil,
		"2.user.a.b":         nil,
		"2.user.tags.2":      nil,
		"2.user.tags.x":      nil,
		"2.user.tags.-1":     nil,
		`2.user.tags."0"`:    nil,
	} {
		path, err := ParsePath(text)
		if err != nil {
			t.Fatal(err)
		}
		got := path.Find(tuple)
		if !bytes.Equal(got, want) || (got == nil) != (want == nil) {
			t.Errorf("%s finds %x, want %x", text, got, want)
		}
	}
}

func TestPathStopsAtTheEndOfATemplatesMap(t *testing.T) {
	template := pack(wrap(Map, "a", AnyInt, Rest))
	for key, want := range map[string]raw{"a": pack(AnyInt), "b": nil} {
		got := Path{{"0", 0}, {key, -1}}.Find(template)
		if !bytes.Equal(got, want) {
			t.Errorf("0.%s finds %x, want %x", key, got, want)
		}
	}
}

func TestWhatIsNotAPathIsRefused(t *testing.T) {
	for _, text := range []string{
		"", ".", "a", "-1", "+1", " 1", `"1"`, "1.", ".1", "1..a", `1."a`, `1."a"b`, `1.a"b`, `1."\x"`, "1.\xff", "99999999999",
	} {
		path, err := ParsePath(text)
		if !errors.Is(err, ErrInvalid) {
			t.Errorf("%q gives %v, %v", text, path, err)
		}
	}
	_, err := ParsePath("1." + strings.Repeat("a", MaxPathSize-1))
	if !errors.Is(err, ErrLimit) {
		t.Errorf("a long path gives %v", err)
	}
}

func FuzzPathReadsBackFromItsText(f *testing.F) {
	for _, text := range []string{"1", "007.a b", `2."0".0`, `1."a.b<".""."\"\n"`, "1.é.\x01"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		path, err := ParsePath(text)
		if err != nil || len(path.String()) > MaxPathSize {
			return
		}
		again, err := ParsePath(path.String())
		if err != nil || !slices.Equal(again, path) {
			t.Errorf("%q is written as %q, which reads as %v, %v", text, path, again, err)
		}
	})
}
