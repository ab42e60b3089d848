package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/printable"
	"tuplespace.example/tsd/tuplespace"
)

// stdout keeps its first error for flush.
var stdout = bufio.NewWriterSize(os.Stdout, 64<<10)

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
	_, _ = stdout.WriteString(printable.String(fmt.Sprintf(format, args...)))
	_ = stdout.WriteByte('\n')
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

// matchJSON has the shape of a match in the HTTP interface.
type matchJSON struct {
	ID       uint64           `json:"id,string"`
	Tuple    tuplespace.Tuple `json:"tuple"`
	Attempts int              `json:"attempts"`
	State    client.State     `json:"state,omitempty"`
	Age      string           `json:"age,omitempty"`
	TTL      string           `json:"ttl,omitempty"`
	Due      string           `json:"due,omitempty"`
}

func newMatchJSON(m client.Match) matchJSON {
	j := matchJSON{ID: m.ID, Tuple: m.Tuple, Attempts: m.Attempts, State: m.State}
	if m.State != "" {
		j.Age = inSeconds(m.Age)
	}
	if m.TTL > 0 {
		j.TTL = inSeconds(m.TTL)
	}
	if m.Due > 0 {
		j.Due = inSeconds(m.Due)
	}
	return j
}

// inSeconds spells a duration as HTTP does, in one unit so that a script can read it.
// It rounds up to a millisecond, so that what is left never shows as none.
func inSeconds(d time.Duration) string {
	millis := (d + time.Millisecond - 1).Milliseconds()
	return strconv.FormatFloat(float64(millis)/1000, 'f', -1, 64) + "s"
}

// roughly rounds a duration for a person.
func roughly(d time.Duration) time.Duration {
	if d < 10*time.Second {
		return d.Round(10 * time.Millisecond)
	}
	return d.Round(time.Second)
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
