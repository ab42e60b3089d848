package tuplefile

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"tuplespace.example/tsd/tuplespace"
)

// readTable returns the text form of a file's tuples, and the warnings.
func readTable(file string, table TableOptions) (tuples, warnings string, _ error) {
	options := Options{Name: "t.CSV", Table: table, Warn: func(w string) { warnings += w + "\n" }}
	all, err := readAll(iotest.HalfReader(strings.NewReader(file)), options)
	for _, t := range all {
		tuples += t.String()
	}
	return tuples, warnings, err
}

func TestATableAsSpreadsheetsSaveItGivesTheCleanTuples(t *testing.T) {
	const clean = "name,zip,n,x\nZoë,01234,3,1234.5\n\"a\nb\",99999,1200,-2\n"
	const want = `({"n": 3, "name": "Zoë", "x": 1234.5, "zip": "01234"})({"n": 1200, "name": "a\nb", "x": -2.0, "zip": "99999"})`
	tabs := strings.ReplaceAll(clean, ",", "\t")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(tabs, "\n", "\r\n"))
	for name, file := range map[string]string{
		"clean":           clean,
		"semicolons":      strings.ReplaceAll(clean, ",", ";"),
		"tabs":            tabs,
		"UTF-16":          wide,
		"BOM":             bom + clean,
		"CR":              strings.ReplaceAll(clean, "\n", "\r"),
		"no last end":     strings.TrimSuffix(clean, "\n"),
		"blanks":          strings.ReplaceAll(clean, ",", " , "),
		"empty rows":      "\n,,,\n" + strings.Replace(clean, "x\n", "x\n  \n\"\",\"\"\n", 1) + ",,,\n\n",
		"empty columns":   ",name,zip,n,x,\n,Zoë,01234,3,1234.5,\n,\"a\nb\",99999,1200,-2\n",
		"title":           "People\n" + clean,
		"padded title":    "People,,,\n,,,\n" + clean,
		"title of commas": "People, as of May\n\n" + strings.ReplaceAll(clean, ",", ";"),
		"details":         "Source:,CRM\nExported:,today\n\n" + clean,
		"sep line":        "sep=:\n" + strings.ReplaceAll(clean, ",", ":"),
		"all quoted":      "\"name\",\"zip\",\"n\",\"x\"\n\"Zoë\",\"01234\",\"3\",\"1234.5\"\n\"a\nb\",\"99999\",\"1200\",\"-2\"\n",
		"thousands":       "name,zip,n,x\nZoë,01234,3,\"1,234.5\"\n\"a\nb\",99999,\"1,200\",\u22122\n",
		"decimal commas":  "name;zip;n;x\nZoë;01234;3;1.234,5\n\"a\nb\";99999;1.200;-2\n",
	} {
		got, warnings, err := readTable(file, TableOptions{})
		titled := strings.Contains(name, "title") || name == "details"
		if err != nil || got != want || strings.Contains(warnings, "as a title") != titled || !titled && warnings != "" {
			t.Errorf("%s gave %s, %v, and the warnings %q", name, got, err, warnings)
		}
	}
}

func TestAColumnHasOneTypeFromAllItsRows(t *testing.T) {
	for cells, want := range map[string]string{
		"3 4":                       `3 4`,
		"3 4.5 1e3":                 `3.0 4.5 1000.0`,
		"3 .5 -.25":                 `3.0 0.5 -0.25`,
		"3 . .e1":                   `"3" "." ".e1"`,
		"3 01234":                   `"3" "01234"`,
		"3 +4930":                   `"3" "+4930"`,
		"3 99999999999999999999":    `"3" "99999999999999999999"`,
		"0.5 9007199254740993":      `0.5 9007199254740993`,
		"1e999 1e-999 0x10 1_0 NaN": `"1e999" "1e-999" "0x10" "1_0" "NaN"`,
		"3  4":                      `3 null 4`,
		"a  b":                      `"a" "" "b"`,
		"TRUE false":                `true false`,
		"true 1":                    `"true" "1"`,
		"[1] {}":                    `[1] {}`,
		"[1] [x]":                   `"[1]" "[x]"`,
		"'=1 '3 'tis ''-":           `"=1" "3" "'tis" "'-"`,
	} {
		got, _, err := readTable("k,"+strings.ReplaceAll(cells, " ", "\nk,"), TableOptions{NoHeader: true})
		want = `("k", ` + strings.ReplaceAll(want, " ", `)("k", `) + ")"
		if err != nil || got != want {
			t.Errorf("%s gave %s, %v; want %s", cells, got, err, want)
		}
	}
}

func TestAnAmbiguousTableNamesTheFlagThatSettlesIt(t *testing.T) {
	for _, c := range []struct {
		file, flag string
		settled    TableOptions
		want       string
	}{
		{"a;b,c\nd;e,f\n", "--delimiter", TableOptions{Delimiter: ';'}, `({"a": "d", "b,c": "e,f"})`},
		{"a;b\nx;1.234\n", "--decimal", TableOptions{Decimal: ","}, `({"a": "x", "b": 1234})`},
		{"a\tb\nx\t1,234\n", "--decimal", TableOptions{Decimal: ","}, `({"a": "x", "b": 1.234})`},
		{"a;b\nx;1.200\n", "--text", TableOptions{Text: []string{"b"}}, `({"a": "x", "b": "1.200"})`},
		{"Ada,36\nBo,7\n", "--no-header", TableOptions{NoHeader: true}, `("Ada", 36)("Bo", 7)`},
		{"Ada,01234\nBo,02345\n", "--no-header", TableOptions{NoHeader: true}, `("Ada", "01234")("Bo", "02345")`},
		{"Ada;1,5\nBo;2,5\nCy;3\n", "--no-header", TableOptions{NoHeader: true}, `("Ada", 1.5)("Bo", 2.5)("Cy", 3.0)`},
		{"Ada,TRUE\nBo,FALSE\n", "--no-header", TableOptions{NoHeader: true}, `("Ada", true)("Bo", false)`},
		{"a,2024-01-02 10:30\nb,\n", "--no-header", TableOptions{NoHeader: true}, `("a", "2024-01-02 10:30")("b", "")`},
		{"ada@example.com\nbo@example.com\n", "--no-header", TableOptions{NoHeader: true}, `("ada@example.com")("bo@example.com")`},
		{"https://example.com/a\nb\n", "--no-header", TableOptions{NoHeader: true}, `("https://example.com/a")("b")`},
		{"land,2024\nx,7\n", "--first-line 1", TableOptions{FirstLine: 1}, `({"2024": 7, "land": "x"})`},
		{"who,,size,\na,b,c,d\n1,2,3,4\n", "--first-line", TableOptions{FirstLine: 2}, `({"a": 1, "b": 2, "c": 3, "d": 4})`},
		{",a\nx,y\n", "name its column", TableOptions{NoHeader: true}, `("", "a")("x", "y")`},
	} {
		got, _, err := readTable(c.file, TableOptions{})
		if got != "" || !errors.Is(err, tuplespace.ErrInvalid) || !strings.Contains(err.Error(), c.flag) {
			t.Errorf("%q gave %s, %v; want an error with %s", c.file, got, err, c.flag)
		}
		if got, _, err := readTable(c.file, c.settled); err != nil || got != c.want {
			t.Errorf("%q with %+v gave %s, %v; want %s", c.file, c.settled, got, err, c.want)
		}
	}
}

func TestABadRowStopsEvenAStreamBeforeItsFirstTuple(t *testing.T) {
	for last, want := range map[string]string{
		"3":                             "line 4: the row has only 1 of the 2 cells",
		"3,4,5":                         `line 4: cell 3, "5", has no name`,
		"3,\"4\n5,6":                    "line 4: cell 2 has no closing quote",
		`3,"4"5`:                        "line 4: cell 2 goes on after its closing quote",
		"3,caf\xe9":                     "line 4: byte 0xe9 is not UTF-8",
		strings.Repeat(",", maxColumns): "line 4: the row has more than 16384 cells",
	} {
		got, _, err := readTable("a,b\r\n\"1\r\n\",2\r\n"+last, TableOptions{})
		if got != "" || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q gave %s, %v; want %s", last, got, err, want)
		}
	}
	if _, _, err := readTable("a,a\n1,2\n", TableOptions{}); err == nil || !strings.Contains(err.Error(), `two columns are named "a"`) {
		t.Errorf("a repeated name gave %v", err)
	}
	failure := errors.New("disk failed")
	n, err := Check(io.MultiReader(strings.NewReader("a,b\n1,2\n3,4"), iotest.ErrReader(failure)), Options{Format: CSV})
	if n != 0 || !errors.Is(err, failure) {
		t.Errorf("a failed read gave %d tuples and %v", n, err)
	}
}

func TestWhatMaySurpriseIsImportedWithAWarning(t *testing.T) {
	for file, want := range map[string]string{
		"a,b\nx,1\ny,n/a\nz,3\n": `column "b" is text throughout, because line 3 has "n/a"`,
		"a,b\nx,\"1,5\"\n":       "give --decimal ,",
		"a,b\nx,1\nTotal,1\n":    "line 3 looks like a row of totals",

		"a,b\nx,1\n,\nMade by Ada,\n":                "line 4 looks like a note under the table",
		"a,b\nx,y\na,b\nz,w\n":                       "line 3 repeats the header",
		bom + "a,b\nx,y\n" + bom + "a,b\nz,w\n":      "line 3 repeats the header",
		"Links\n\nurl\n/a\n/b\n":                     "give --first-line 3",
		"Links\n\"\"\nurl\n/a\n/b\n":                 "give --first-line 3",
		"Source,CRM\nBy,Ada\n\nfile,owner\na.png,Bo": "give --first-line 4",
		"# From: CRM\n# By: Ada\nurl\n/a\n":          "give --first-line 3",
		"a\tb\nx\t1.200\ny\t45.000\n":                `line 2 has "1.200" in column "b", which is read with a decimal point; if that is wrong, give --decimal ,`,
		"version;price\n1.2;1,200\n1.3;2,500\n":      `line 2 has "1,200" in column "price"`,
	} {
		if got, warnings, err := readTable(file, TableOptions{}); err != nil || got == "" || !strings.Contains(warnings, want) {
			t.Errorf("%q gave %s, %v and the warnings %q; want %s", file, got, err, warnings, want)
		}
	}
}

func TestAnOrdinaryTableGetsNoWarning(t *testing.T) {
	for _, file := range []string{
		"name\n\nAda\n\nBo\n\nCy\n", "name\nAda\n\nBo\n", "n\n1\n\n2\n3\n", "a,b\nx,1\ny,\n", "# of jobs,b\n1,2\n",
		"a\tb\nx\t1.5\ny\t1.234\n", "a,b\nx,1.234\n", "2fa,cost@risk,Q1 2024\nx,y,z\n",
	} {
		if _, warnings, err := readTable(file, TableOptions{}); err != nil || warnings != "" {
			t.Errorf("%q gave %v and the warnings %q", file, err, warnings)
		}
	}
}

func TestOnlyWhatWasRefusedBeforeIsNowReadAsATable(t *testing.T) {
	named := Options{Name: "old.csv"}
	wantTuples(t, "[\"a\",1]\n[\"b\",2]\n", named, `("a", 1)("b", 2)`)
	wantTuples(t, "(a, b)\n(c, d)\n", named, `("a", "b")("c", "d")`)
	wantTuples(t, "[\n[true]\n]\n", named, `(true)`)
	wantTuples(t, "a,b\n1,2\n", Options{Name: "old.csv", Lines: true}, `("a,b")("1,2")`)
	wantTuples(t, "[id],[n]\n1,2\n", named, `({"[id]": 1, "[n]": 2})`)
	wantTuples(t, "a\tb\n1\t2\n", Options{Tag: "job"}, `("job", {"a": 1, "b": 2})`)
	wantTuples(t, "name\nHopper, Grace\nAda\nBo\n", Options{Name: "a.tsv", Table: TableOptions{Delimiter: '\t'}}, `({"name": "Hopper, Grace"})({"name": "Ada"})({"name": "Bo"})`)
	for _, lines := range []string{"a.png\nb.png\n", "a,1.png\nb,2.png\n", "Hello, world\nBye\n"} {
		if _, err := Check(strings.NewReader(lines), Options{}); err == nil || !strings.Contains(err.Error(), "--format csv") {
			t.Errorf("%q gave %v", lines, err)
		}
	}
}

func TestALongTableFromAStreamIsTypedByItsLastRowAndLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	const rows = spoolMemory/1000 + 100
	file := "n,pad\n" + strings.Repeat("7,"+strings.Repeat("x", 1000)+"\n", rows) + "007,y\n"
	tuples, err := readAll(struct{ io.Reader }{strings.NewReader(file)}, Options{Format: CSV})
	if err != nil || len(tuples) != rows+1 || tuples[0][0].(map[string]any)["n"] != "7" {
		t.Fatalf("got %d tuples, %v", len(tuples), err)
	}
	left, _ := os.ReadDir(dir)
	if len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

func writeTable(t rapid.TB, tuples []tuplespace.Tuple, options WriteOptions) (file, warnings string) {
	var out bytes.Buffer
	options.Format, options.Warn = CSV, func(w string) { warnings += w + "\n" }
	w, err := NewWriter(&out, options)
	for _, tuple := range tuples {
		err = errors.Join(err, w.Write(tuple))
	}
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return out.String(), warnings
}

func TestExportedTextStaysTextInASpreadsheetAndNumbersStayNumbers(t *testing.T) {
	row := func(text string, n any, zip string) tuplespace.Tuple {
		return tuplespace.Tuple{"job", map[string]any{"=k": text, "n": n, "zip": zip, "id": "7"}}
	}
	tuples := []tuplespace.Tuple{row("=1+1", -1.0, "01234"), row("-3", 2.5, "99999"), row(" @x", nil, "+49"), row("a;=b", -4.0, "")}
	const want = "'=k,id,n,zip\n'=1+1,'7,-1.0,01234\n'-3,'7,2.5,99999\n' @x,'7,,'+49\n\"a;=b\",'7,-4.0,\"\"\n"
	if got, warnings := writeTable(t, tuples, WriteOptions{Tag: "job"}); got != want || warnings != "" {
		t.Errorf("got %q with the warnings %q; want %q", got, warnings, want)
	}
	got, _ := writeTable(t, []tuplespace.Tuple{{"\x1b[2J"}}, WriteOptions{Terminal: true, BOM: true})
	if got != bom+"\\u001b[2J\n" {
		t.Errorf("a terminal got %q", got)
	}
}

func TestExportWarnsOfWhatATableCannotSay(t *testing.T) {
	for want, tuples := range map[string][]tuplespace.Tuple{
		"column 1 mixes types":      {{int64(1)}, {"a"}},
		`column "b" mixes types`:    {{map[string]any{"a": "x"}}, {map[string]any{"b": "y"}}},
		"a row has only empty cell": {{"", ""}},
		"with --no-header":          {{"job", int64(1)}},
	} {
		_, warnings := writeTable(t, tuples, WriteOptions{})
		if !strings.Contains(warnings, want) {
			t.Errorf("%v gave the warnings %q; want %s", tuples, warnings, want)
		}
	}
}

var awkwardText = rapid.Custom(func(t *rapid.T) string {
	pieces := []string{"a", "é", "1", "0", "234", ".", ",", ";", "|", "\t", " ", "\n", "\r", `"`, "'", "=", "-", "true", "[", "]", "(", ")", "sep=", bom, "e"}
	return strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 4).Draw(t, "pieces"), "")
})

var columnValues = []*rapid.Generator[any]{
	awkwardText.AsAny(), rapid.Int64().AsAny(), rapid.Float64().AsAny(), rapid.Bool().AsAny(),
	rapid.Map(awkwardText, func(s string) any { return []any{s, []byte(s + "\xff")} }),
}

func TestExportThenImportOfATableGivesTheSameTuples(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOfNDistinct(awkwardText.Filter(func(s string) bool { return s != "" }), 1, 3, rapid.ID).Draw(t, "keys")
		noHeader := rapid.Bool().Draw(t, "no header")
		tuples := make([]tuplespace.Tuple, rapid.IntRange(1, 3).Draw(t, "rows"))
		for _, key := range keys {
			values := rapid.SampledFrom(columnValues).Draw(t, "type")
			for i := range tuples {
				value := values.Draw(t, "value")
				switch {
				case noHeader:
					tuples[i] = append(tuples[i], value)
				case tuples[i] == nil:
					tuples[i] = tuplespace.Tuple{map[string]any{key: value}}
				default:
					tuples[i][0].(map[string]any)[key] = value
				}
			}
		}
		file, warnings := writeTable(t, tuples, WriteOptions{NoHeader: noHeader})
		if strings.HasPrefix(warnings, "a row has only empty cells") {
			t.Skip()
		}
		back, err := readAll(strings.NewReader(file), Options{Name: "t.csv", Table: TableOptions{NoHeader: noHeader}})
		if err != nil || warnings != "" || !reflect.DeepEqual(back, tuples) {
			t.Fatalf("%v was written as %q with the warnings %q, and came back as %v, %v", tuples, file, warnings, back, err)
		}
		if _, err := csv.NewReader(strings.NewReader(file)).ReadAll(); err != nil {
			t.Fatalf("%q is not standard CSV: %v", file, err)
		}
	})
}

func FuzzATableGivesTuplesOrNamesALine(f *testing.F) {
	f.Add("T\n\na;b\n1,5;\"x\"\"\"\n", false)
	f.Add("sep=\n\"\"\n1,2\n3", true)
	f.Fuzz(func(t *testing.T, file string, noHeader bool) {
		_, _, err := readTable(file, TableOptions{NoHeader: noHeader})
		if _, located := errors.AsType[*LineError](err); err != nil && !located {
			t.Fatalf("an error without a line: %v", err)
		}
	})
}
