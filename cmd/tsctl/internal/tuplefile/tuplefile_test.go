package tuplefile

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"tuplespace.example/tsd/tuplespace"
)

func readAll(r io.Reader, options Options) (tuples []tuplespace.Tuple, _ error) {
	reader, err := NewReader(r, options)
	for err == nil {
		var t tuplespace.Tuple
		t, err = reader.Read()
		if err == nil {
			tuples = append(tuples, t)
		}
	}
	if errors.Is(err, io.EOF) {
		return tuples, nil
	}
	return tuples, err
}

// wantTuples reads file a byte at a time, and compares its tuples' text forms.
func wantTuples(t *testing.T, file string, options Options, want string) {
	t.Helper()
	tuples, err := readAll(iotest.OneByteReader(strings.NewReader(file)), options)
	var got strings.Builder
	for _, tuple := range tuples {
		got.WriteString(tuple.String())
	}
	if err != nil || got.String() != want {
		t.Errorf("%q gave %s, %v; want %s", file, &got, err, want)
	}
}

func TestFormatIsDetected(t *testing.T) {
	for file, want := range map[string]string{
		"":                                   "",
		"\n \n":                              "",
		"[]":                                 "",
		"[\n]\n":                             "",
		`["a", 9007199254740993]`:            `("a", 9007199254740993)`,
		"(a, 1.0)\n[\"b\"]\n {\"k\": 1} \n":  `("a", 1.0)("b")({"k": 1})`,
		`[["a", 1], ["b]\"", 2]]` + "\n\n":   `("a", 1)("b]\"", 2)`,
		`[{"a": 1}, {"b": 2}]`:               `({"a": 1})({"b": 2})`,
		"[\n  [\n    1\n  ],\n  {\n  }\n]\n": `(1)({})`,
		"[\t[1],\n\t[2]]":                    `(1)(2)`,
		"[[1],\n [2]]":                       `(1)(2)`,
		"[[1], [2]]\n\n[[3]]":                `([1], [2])([3])`,
		"[\t[1], [2]]":                       `([1], [2])`,
		"\ufeff[1]\n\ufeff[2]\n":             `(1)(2)`,
	} {
		wantTuples(t, file, Options{}, want)
	}
}

func TestOptionsOutrankDetection(t *testing.T) {
	wantTuples(t, "[[1], [2]]", Options{Format: FormatOf("a.JSONL")}, "([1], [2])")
	wantTuples(t, "[\t[1], [2]]", Options{Format: JSONArray}, "(1)(2)")
	wantTuples(t, "007\n\n  [a] \r\n", Options{Lines: true, Tag: "job"}, `("job", "007")("job", "  [a] ")`)
	wantTuples(t, "a\x00b", Options{Lines: true, Encoding: "utf-8"}, `("a\u0000b")`)
	wantTuples(t, `{"k": 1}`, Options{Tag: "job"}, `("job", {"k": 1})`)
	wantTuples(t, "(\"caf\xe9 \x80\")", Options{Encoding: "Windows-1252"}, `("café €")`)
	wantTuples(t, "caf\xe9", Options{Lines: true, Encoding: "latin-1"}, `("café")`)
	wantTuples(t, "caf\x82", Options{Lines: true, Encoding: "cp850"}, `("café")`)
	wantTuples(t, "\x93\xfa", Options{Lines: true, Encoding: "shift_jis"}, `("日")`)
	wantTuples(t, "\ufeffcafé", Options{Lines: true, Encoding: "windows-1252"}, `("café")`)
	for _, options := range []Options{{Format: "xls"}, {Null: true, Encoding: "latin-1"}, {Lines: true, Table: TableOptions{NoHeader: true}}, {Encoding: "klingon"}} {
		if _, err := NewReader(nil, options); err == nil {
			t.Errorf("%+v was accepted", options)
		}
	}
}

func TestEncodingsAndLineEndsGiveTheCleanResult(t *testing.T) {
	const word = "é日😀\ufffd"
	encodings := []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM}
	encodings = append(encodings, utf32.All...)
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		encodings = append(encodings, unicode.UTF16(order, unicode.UseBOM), unicode.UTF16(order, unicode.IgnoreBOM))
	}
	for clean, options := range map[string]Options{
		"(a)\n(\"" + word + "\")\n":          {},
		"[\"a\"]\n[\"" + word + "\"]":        {},
		"[\n[\"a\"],\n[\"" + word + "\"]\n]": {},
		"a\n" + word + "\n":                  {Lines: true},
	} {
		for _, e := range encodings {
			for _, lineEnd := range []string{"\n", "\r\n", "\r", "\n\n", "\r\n \r\n"} {
				file, err := e.NewEncoder().String(strings.ReplaceAll(clean, "\n", lineEnd))
				if err != nil {
					t.Fatal(err)
				}
				wantTuples(t, file, options, `("a")("`+word+`")`)
			}
		}
	}
}

func TestBadContentIsReportedByLine(t *testing.T) {
	for _, c := range []struct {
		file    string
		options Options
		before  int
		want    string
	}{
		{"[1]\r\n\r\n  [\"é\" 2]\r\n[3]", Options{}, 1, `line 3, column 8: expected "," or "]", found "2]"`},
		{"[1]\n[2\n[3]", Options{}, 1, `line 2, column 3: expected "," or "]", found the end`},
		{`{"a": 1`, Options{}, 0, `line 1, column 8: expected "," or "}", found the end`},
		{`{"a": 1}, {"b": 2}`, Options{}, 0, "line 1, column 9: expected the end of the line"},
		{"(a)\n(?int)", Options{}, 1, "line 2: a matcher belongs in a template"},
		{"[1]\n[]", Options{}, 1, "line 2: a tuple needs at least one field"},
		{"[99999999999999999999]", Options{}, 0, `line 1: "99999999999999999999" overflows`},
		{"id,\x1b[2J", Options{}, 0, `found "id,\x1b[2J"; to import each line as a string, use --lines`},
		{"\n[\n [1],\n [2,\n  x]\n]", Options{}, 1, "line 5, column 3: expected a JSON value"},
		{"[\n[\"a],\n[2]]", Options{}, 0, "line 2, column 6: expected a closing quote"},
		{"[[1],\n[2]", Options{}, 2, `line 2, column 4: expected "," or "]", found the end`},
		{"[[1], [\"a", Options{}, 1, "line 1, column 10: expected a closing quote, found the end"},
		{"[[1],\n]", Options{}, 1, `line 2, column 1: expected a tuple as an array or an object, found "]"`},
		{"[[1], 5]", Options{}, 1, `found "5"; if the file has a tuple a line, use --format jsonl`},
		{"[\n[1]]\n[2]", Options{}, 1, "line 3, column 1: expected nothing after the array"},
		{"[1]\n[\"caf\xe9\"]", Options{}, 1, "line 2, column 6: byte 0xe9 is not UTF-8; if the file is in a legacy code page, name it, as in --encoding"},
		{"a\n\x81", Options{Lines: true, Encoding: "shift_jis"}, 1, "line 2, column 1: the text is not valid shift_jis"},
		{"\xff\xfea\x00\n\x00\x00\xd8b\x00", Options{Lines: true}, 1, "line 2, column 1: the text is not valid utf-16le"},
		{"\xff\xfea\x00b", Options{Lines: true}, 0, "line 1, column 2: the text is not valid utf-16le"},
		{"\x04\x34\x00\n", Options{Lines: true}, 0, "line 1, column 3: a zero byte suggests UTF-16"},
		{strings.Repeat("a", 1<<20), Options{Lines: true}, 0, "line 1: the tuple takes 1048580 bytes"},
	} {
		n, err := Check(strings.NewReader(c.file), c.options)
		_, located := errors.AsType[*LineError](err)
		if n != c.before || !located || !errors.Is(err, tuplespace.ErrInvalid) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q gave %d tuples and %v; want %d and %s", c.file, n, err, c.before, c.want)
		}
	}
}

// endless repeats its text, until a reader has taken far more than it needs.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	if e.read > maxRecord+4*bufferSize {
		return 0, errors.New("read too far")
	}
	n := copy(p, strings.Repeat(e.text, len(p)/len(e.text)))
	e.read += n
	return n, nil
}

func TestAnEndlessLineIsRefused(t *testing.T) {
	_, err := Check(io.MultiReader(strings.NewReader("[1]\n"), &endless{text: "a"}), Options{})
	want := "line 2: the text of one tuple takes more than 16 MiB"
	if err == nil || err.Error() != want {
		t.Errorf("got %v; want %s", err, want)
	}
}

func TestAnArrayOnOneEndlessLineIsStreamed(t *testing.T) {
	r, _ := NewReader(io.MultiReader(strings.NewReader("["), &endless{text: `["a"],`}), Options{})
	if got, err := r.Read(); err != nil || got.String() != `("a")` {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestALineFromAPipeIsReadAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which fails if Read waits for more
		pr, pw := io.Pipe()
		r, _ := NewReader(pr, Options{Lines: true})
		for i, line := range []string{"a\n", "b\r", "\nc\n"} {
			go func() { _, _ = io.WriteString(pw, line) }()
			if got, err := r.Read(); err != nil || got[0] != strings.TrimSpace(line) || r.Line() != i+1 {
				t.Fatalf("%q gave %v, %v on line %d", line, got, err, r.Line())
			}
		}
	})
}

func TestALineCutOffByAFailedReadIsNoTuple(t *testing.T) {
	failure := errors.New("disk failed")
	n, err := Check(io.MultiReader(strings.NewReader("whole\npar"), iotest.ErrReader(failure)), Options{Lines: true})
	if n != 1 || !errors.Is(err, failure) || errors.Is(err, tuplespace.ErrInvalid) {
		t.Errorf("got %d tuples and %v", n, err)
	}
}

func TestWriterReportsBadTuplesAndFailedWrites(t *testing.T) {
	for _, format := range []Format{JSONLines, JSONArray, Text} {
		pr, pw := io.Pipe()
		pr.Close()
		w, _ := NewWriter(pw, WriteOptions{Format: format})
		if err := w.Write(tuplespace.Tuple{}); !errors.Is(err, tuplespace.ErrInvalid) {
			t.Errorf("%s: an empty tuple gave %v", format, err)
		}
		if err := errors.Join(w.Write(tuplespace.Tuple{1}), w.Close()); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("%s: a closed pipe gave %v", format, err)
		}
	}
}

func export(t *testing.T, tuples []tuplespace.Tuple, format Format) *bytes.Buffer {
	t.Helper()
	var file bytes.Buffer
	w, err := NewWriter(&file, WriteOptions{Format: format})
	for _, tuple := range tuples {
		err = errors.Join(err, w.Write(tuple))
	}
	err = errors.Join(err, w.Close())
	if err != nil {
		t.Fatal(err)
	}
	return &file
}

func TestWriterLayouts(t *testing.T) {
	for format, want := range map[Format]string{
		Auto:      "[\"a\",1.0]\n[[2]]\n",
		JSONArray: "[\n[\"a\",1.0],\n[[2]]\n]\n",
		Text:      "(\"a\", 1.0)\n([2])\n",
	} {
		got := export(t, []tuplespace.Tuple{{"a", 1.0}, {[]int{2}}}, format).String()
		if got != want {
			t.Errorf("%q wrote %q; want %q", format, got, want)
		}
	}
}

func FuzzExportThenImportGivesTheSameTuples(f *testing.F) {
	for _, file := range []string{
		"", "([1], [2])", "([])", "({}, {})", `(hex"00", 1)`, `({"$int": "1"})` + "\n(-0.0, 9007199254740993)",
		`[["a\n"], {"k": null}]`, "\xff\xfe[\x001\x00]\x00", "a\r\n\ufeffb",
	} {
		f.Add([]byte(file), false)
		f.Add([]byte(file), true)
	}
	f.Fuzz(func(t *testing.T, file []byte, lines bool) {
		tuples, err := readAll(bytes.NewReader(file), Options{Lines: lines})
		if _, located := errors.AsType[*LineError](err); err != nil && !located {
			t.Fatalf("an error without a line: %v", err)
		}
		for _, format := range []Format{JSONLines, JSONArray, Text} {
			for _, told := range []Format{Auto, format} {
				back, err := readAll(export(t, tuples, format), Options{Format: told})
				if err != nil || !reflect.DeepEqual(back, tuples) {
					t.Fatalf("%v as %s came back as %v, %v", tuples, format, back, err)
				}
			}
		}
	})
}
