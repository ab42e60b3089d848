package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"tuplespace.example/tsd/cmd/tsctl/internal/printable"
	"tuplespace.example/tsd/tuplespace"
)

// stdout keeps its first error for flush.
var stdout = bufio.NewWriter(os.Stdout)

// printer writes results to standard output, with nothing in them that a
// terminal would obey.
type printer struct {
	json bool
}

func (printer) flush() error {
	if err := stdout.Flush(); err != nil {
		return fmt.Errorf("cannot print the result: %w", err)
	}
	return nil
}

func (printer) line(format string, args ...any) {
	fmt.Fprintln(stdout, printable.String(fmt.Sprintf(format, args...)))
}

// result prints v as JSON under --json, and otherwise the formatted line.
func (p printer) result(v any, format string, args ...any) {
	if p.json {
		p.value(v)
	} else {
		p.line(format, args...)
	}
}

func (p printer) value(v any) {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		panic(err) // every value that tsctl prints has a JSON form
	}
	p.line("%s", strings.TrimSuffix(b.String(), "\n"))
}

// table prints rows in columns.
func (printer) table(rows [][]any) {
	w := tabwriter.NewWriter(stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable.String(fmt.Sprint(cell))
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // stdout keeps the error
}

// match has the shape of a match in the HTTP interface.
type match struct {
	ID       uint64           `json:"id,string"`
	Tuple    tuplespace.Tuple `json:"tuple"`
	Attempts int              `json:"attempts"`
}

// plural returns "1 tuple" or "2 tuples".
func plural[N int | int64 | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	if stem, ok := strings.CutSuffix(noun, "y"); ok {
		noun = stem + "ie"
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// size returns a number of bytes for a person.
func size(bytes int64) string {
	if bytes < 1<<10 {
		return fmt.Sprintf("%d B", bytes)
	}
	n, unit := float64(bytes)/(1<<10), 0
	for ; n >= 1<<10; n /= 1 << 10 {
		unit++
	}
	return fmt.Sprintf("%.1f %ciB", n, "KMGTPE"[unit])
}
