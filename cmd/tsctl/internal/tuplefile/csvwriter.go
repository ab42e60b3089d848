package tuplefile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strings"

	"tuplespace.example/tsd/cmd/tsctl/internal/printable"
	"tuplespace.example/tsd/tuplespace"
)

// A tableWriter writes CSV. The header and the columns' types depend on every
// tuple, so it keeps them all in a spool until it is closed.
type tableWriter struct {
	options *WriteOptions
	kept    spool
	keeper  *bufio.Writer
	buf     []byte
	// keys are those of the maps while every tuple is one map, and then nil.
	keys    map[string]bool
	columns []writtenColumn
	changed bool // some tuple would not come back as it is
}

type writtenColumn struct {
	column
	hasStrings bool
}

func newTableWriter(options *WriteOptions) *tableWriter {
	t := &tableWriter{options: options}
	t.keeper = bufio.NewWriterSize(&t.kept, bufferSize)
	if !options.NoHeader {
		t.keys = map[string]bool{}
	}
	return t
}

func (t *tableWriter) add(tuple tuplespace.Tuple) (err error) {
	t.buf, err = tuple.AppendBinary(append(t.buf[:0], 0, 0, 0, 0))
	if err != nil {
		return err
	}
	entries, isMap := tuple[0].(map[string]any)
	if !isMap || len(tuple) > 1 {
		t.keys = nil
	}
	if t.keys != nil {
		for key := range entries {
			t.keys[key] = true
		}
		if len(t.keys) > maxColumns {
			return fmt.Errorf("the maps have more than %d different keys, which is too many columns; use --no-header or another --format", maxColumns)
		}
	}
	binary.LittleEndian.PutUint32(t.buf, uint32(len(t.buf)-4))
	_, err = t.keeper.Write(t.buf)
	return err
}

// each calls f with the cells of each tuple that was added. A key that a map
// lacks is a cell of absent.
func (t *tableWriter) each(f func(fields []any)) error {
	kept := bufio.NewReaderSize(t.kept.reader(), bufferSize)
	for {
		var size uint32
		err := binary.Read(kept, binary.LittleEndian, &size)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		t.buf = slices.Grow(t.buf[:0], int(size))[:size]
		if _, err := io.ReadFull(kept, t.buf); err != nil {
			return err
		}
		var tuple tuplespace.Tuple
		if err := tuple.UnmarshalBinary(t.buf); err != nil {
			return err
		}
		f(t.spread(tuple))
	}
}

type absent struct{}

func (t *tableWriter) spread(tuple tuplespace.Tuple) []any {
	if t.keys == nil {
		return tuple
	}
	entries := tuple[0].(map[string]any)
	fields := make([]any, len(t.columns))
	for i := range t.columns {
		fields[i] = absent{}
		if v, ok := entries[t.columns[i].name]; ok {
			fields[i] = v
		}
	}
	return fields
}

func (t *tableWriter) close(w *bufio.Writer) error {
	defer t.kept.close()
	if err := t.keeper.Flush(); err != nil {
		return err
	}
	if t.keys[""] || len(t.keys) == 0 {
		t.keys = nil // No header could name these columns.
	}
	for _, key := range slices.Sorted(maps.Keys(t.keys)) {
		t.columns = append(t.columns, writtenColumn{column: column{name: key}})
	}
	if err := t.each(t.survey); err != nil {
		return err
	}
	if t.options.BOM {
		_, _ = w.WriteString(bom)
	}
	if t.keys != nil {
		t.writeHeader(w)
	} else if !t.options.NoHeader && len(t.columns) > 0 {
		t.options.warn("not every tuple is one map with named keys, so the table has no header; import it with --no-header")
	}
	return t.each(func(fields []any) { t.writeRow(w, fields) })
}

// survey finds what a Reader would make of the columns if only formulas were marked.
func (t *tableWriter) survey(fields []any) {
	for i, field := range fields {
		if i == len(t.columns) {
			t.columns = append(t.columns, writtenColumn{})
		}
		c := &t.columns[i]
		text := cellOf(field, false)
		c.add(1, text)
		_, isString := field.(string)
		if isString && text != "" {
			c.hasStrings = true
		}
	}
}

// cellOf returns a field as text. With keepText, a string that would read as
// another type is marked.
func cellOf(field any, keepText bool) string {
	switch field := field.(type) {
	case nil, absent:
		return ""
	case string:
		if isFormula(field) || isMarked(field) || keepText && isTyped(field) {
			return textMark + field
		}
		return field
	}
	array, _ := tuplespace.Tuple{field}.MarshalJSON() // It came out of a valid tuple.
	return string(array[1 : len(array)-1])
}

func (t *tableWriter) writeHeader(w *bufio.Writer) {
	for i, c := range t.columns {
		t.writeCell(w, i, cellOf(c.name, true), notAName.MatchString(c.name))
	}
	_ = w.WriteByte('\n')
}

func (t *tableWriter) writeRow(w *bufio.Writer, fields []any) {
	blank := true
	for i, field := range fields {
		c := &t.columns[i]
		k := c.kind(decimalPoint)
		text := cellOf(field, k != textKind)
		_, isString := field.(string)
		t.writeCell(w, i, text, isString && text == "")
		blank = blank && text == "" && (len(fields) > 1 || !isString)
		if c.hasStrings {
			k = textKind
		}
		if !t.changed && !reflect.DeepEqual(k.value(text, decimalPoint), field) {
			t.warnOfChange(fmt.Sprintf("column %s mixes types, or is missing from some maps", label(i, c.name)))
		}
	}
	if blank && !t.changed {
		t.warnOfChange("a row has only empty cells")
	}
	_ = w.WriteByte('\n')
}

func (t *tableWriter) warnOfChange(cause string) {
	t.changed = true
	t.options.warn("%s, so import will not give back exactly these tuples; --format jsonl would", cause)
}

// writeCell quotes a cell if it is told to, and wherever a Reader, or a spreadsheet
// with another delimiter, could otherwise cut it or take it for something else.
func (t *tableWriter) writeCell(w *bufio.Writer, i int, text string, quote bool) {
	if i > 0 {
		_ = w.WriteByte(',')
	}
	if t.options.Terminal {
		text = printable.String(text)
	}
	plain := !quote && !strings.ContainsAny(text, delimiters+"\"\r\n") && text == strings.Trim(text, blanks)
	for _, start := range []string{"(", "[", "{", "sep=", bom} {
		plain = plain && !strings.HasPrefix(text, start)
	}
	if !plain {
		text = `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	_, _ = w.WriteString(text)
}
