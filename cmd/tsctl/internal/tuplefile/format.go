// Package tuplefile owns files of tuples: it reads and writes them in bounded
// memory, and all but tables as streams. It knows nothing of servers, and of
// tsctl only the names of the flags that its errors suggest.
package tuplefile

import (
	"fmt"
	"path/filepath"
	"strings"
)

// A Format is a layout of tuples in a file.
type Format string

// The formats. Their values are what a user writes after --format.
const (
	// Auto lets a Reader tell from the content. A Writer takes it as JSONLines.
	Auto Format = ""
	// JSONLines has an array a line, or an object, which is a tuple of one map.
	JSONLines Format = "jsonl"
	// JSONArray is one array of such arrays and objects, in any layout.
	JSONArray Format = "json"
	// Text has a tuple a line in the text form.
	Text Format = "text"
	// CSV is a table, with a tuple a row.
	CSV Format = "csv"
)

// FormatOf returns the format that the name of a file to be read makes certain,
// or Auto. That leaves out .json, which many give to JSON Lines too, and .csv,
// under which scripts keep whatever export wrote.
func FormatOf(name string) Format {
	switch strings.ToLower(filepath.Ext(name)) {
	case ".jsonl", ".ndjson":
		return JSONLines
	}
	return Auto
}

func (f Format) check() error {
	switch f {
	case Auto, JSONLines, JSONArray, Text, CSV:
		return nil
	}
	return fmt.Errorf("unknown format %q; choose jsonl, json, text or csv", string(f))
}

// linesMark starts JSON Lines whose first field is a list or a map, which could
// otherwise pass for an array of tuples. To other programs it is plain JSON.
const linesMark = "[\t"

// Warn is told of what may not be as the user meant, in words that are safe to print.
type Warn func(message string)

func (w Warn) warn(format string, args ...any) {
	if w != nil {
		w(fmt.Sprintf(format, args...))
	}
}
