package tuplefile

import (
	"bytes"
	"fmt"
	"io"
	"slices"
)

// splitter returns the function that cuts the file into records.
func splitter(src *source, options *Options) func() (record, error) {
	switch {
	case options.Lines, options.Format == JSONLines, options.Format == Text:
		return src.nextLine
	case options.Format == JSONArray:
		return (&array{src: src}).next
	}
	return detect(src)
}

// detect tells a tuple a line from one array of tuples. A line such as
// [[1], [2]] could be either, and is the array only if no other follows it.
func detect(src *source) func() (record, error) {
	first, err := src.nextLine()
	if mayStartArray(first.text) {
		unfinished := err != nil || !isClosed(first.text)
		if unfinished || !bytes.HasPrefix(first.text, []byte(linesMark)) && src.skipSpace() == end {
			src.unread(first, err == nil)
			return (&array{src: src}).next
		}
	}
	replayed := false
	return func() (record, error) {
		if replayed {
			return src.nextLine()
		}
		replayed = true
		return first, err
	}
}

func mayStartArray(line []byte) bool {
	rest, ok := bytes.CutPrefix(bytes.TrimLeft(line, blanks), []byte("["))
	rest = bytes.TrimLeft(rest, blanks)
	return ok && (len(rest) == 0 || rest[0] == ']' || opensValue(rest[0]))
}

func opensValue(c byte) bool { return c == '[' || c == '{' }

// nesting follows JSON's brackets to find where a value ends. Whether the value
// is well formed is for the parser to say.
type nesting struct {
	depth           int
	quoted, escaped bool
}

// ends takes the next byte, and reports whether the value can go no further.
func (n *nesting) ends(c byte) bool {
	switch {
	case n.escaped:
		n.escaped = false
	case n.quoted:
		n.quoted, n.escaped = c != '"', c == '\\'
		return c == '\n'
	case c == '"':
		n.quoted = true
	case opensValue(c):
		n.depth++
	case c == ']' || c == '}':
		n.depth--
		return n.depth == 0
	}
	return false
}

func isClosed(line []byte) bool {
	var n nesting
	return slices.ContainsFunc(line, n.ends)
}

// valueSize measures the array or the object that starts line.
func valueSize(line []byte) int {
	var n nesting
	i := slices.IndexFunc(line, n.ends)
	if i >= 0 {
		return i + 1
	}
	return len(line)
}

// An array cuts one JSON array into its elements.
type array struct {
	src   *source
	start int // the line of its bracket, or 0 before that is read
}

func (a *array) next() (record, error) {
	first := a.start == 0
	if first {
		found := a.src.accept('[')
		a.start = a.src.line
		if !found {
			return record{}, a.expected(`"[" to start an array of tuples`)
		}
	}
	if a.src.accept(']') {
		if a.src.skipSpace() != end {
			return record{}, a.expected("nothing after the array")
		}
		return record{}, io.EOF
	}
	if !first && !a.src.accept(',') {
		return record{}, a.expected(`"," or "]"`)
	}
	c := a.src.skipSpace()
	if c != '[' && c != '{' {
		return record{}, a.expected("a tuple as an array or an object")
	}
	var n nesting
	return a.src.readUntil(n.ends)
}

func (a *array) expected(what string) error {
	found := "the end; the file may be cut off"
	if a.src.peek() != end {
		found = fmt.Sprintf("%.1q", a.src.ahead)
		if a.src.line == a.start {
			found += "; if the file has a tuple a line, use --format jsonl"
		}
	}
	return &LineError{a.src.line, a.src.column, fmt.Errorf("expected %s, found %s", what, found)}
}
