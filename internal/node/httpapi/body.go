package httpapi

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// body is the fields of a request. Its methods return a zero value for a field
// that is absent or wrong, and keep the first mistake in err.
type body struct {
	fields []field
	err    error
}

type field struct {
	name  string
	value []byte // valid JSON
}

// value returns nil for a field that is not there.
func (b *body) value(name string) []byte {
	for _, f := range b.fields {
		if f.name == name {
			return f.value
		}
	}
	return nil
}

// has counts null as absent.
func (b *body) has(name string) bool {
	value := b.value(name)
	return value != nil && string(value) != "null"
}

func (b *body) reject(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *body) require(names ...string) {
	for _, name := range names {
		if !b.has(name) {
			b.reject(invalid("the field %q is missing", name))
		}
	}
}

// text returns a field that is a string, and "" for any other.
func (b *body) text(name string) string { return unquote(b.value(name)) }

// flag reads true or false.
func (b *body) flag(name string, absent bool) bool {
	if !b.has(name) {
		return absent
	}
	value := string(b.value(name))
	if value != "true" && value != "false" {
		b.reject(invalid("%s must be true or false", name))
	}
	return value == "true"
}

// path reads the name of a field. The request's own check parses it.
func (b *body) path(name string) string {
	if !b.has(name) {
		return ""
	}
	path := b.text(name)
	if path == "" {
		b.reject(invalid(`%s must be the path of a field in a string, such as "1" or "2.user.id"`, name))
	}
	return path
}

func (b *body) state() wire.State {
	if !b.has("state") {
		return 0
	}
	state, err := wire.ParseState(b.text("state"))
	if err != nil {
		b.reject(invalid(`state must be "ready", "held", "delayed" or "any"`))
	}
	return state
}

// duration reads a positive duration, or for a timeout or a delay also zero.
func (b *body) duration(name string, absent time.Duration) time.Duration {
	if !b.has(name) {
		return absent
	}
	d, err := time.ParseDuration(b.text(name))
	if err != nil || d < 0 || d == 0 && name != "timeout" && name != "delay" {
		b.reject(invalid(`%s must be a positive duration in a string, such as "1.5s"`, name))
	}
	return d
}

func (b *body) id(name string) uint64 {
	if !b.has(name) {
		return 0
	}
	id, err := parseID(name, b.text(name))
	b.reject(err)
	return id
}

func parseID(name, s string) (uint64, error) {
	id, err := strconv.ParseUint(s, 10, 64)
	if err != nil || id == 0 {
		return 0, invalid(`%s must be an ID as a reply gave it, which is a string of digits such as "17"`, name)
	}
	return id, nil
}

func (b *body) max(absent int) int {
	if !b.has("max") {
		return absent
	}
	n, err := parseMax(string(b.value("max")))
	b.reject(err)
	return n
}

func parseMax(s string) (int, error) {
	n, err := strconv.Atoi(s)
	if err != nil || n < 1 || n > wire.MaxTuples {
		return 0, invalid("max must be a whole number from 1 to %d", wire.MaxTuples)
	}
	return n, nil
}

func (b *body) template(name string) []byte {
	if !b.has(name) {
		return nil
	}
	var t tuplespace.Template
	var binary []byte
	err := t.UnmarshalJSON(b.value(name))
	if err == nil {
		binary, err = t.MarshalBinary()
	}
	b.reject(badValue(name, err))
	return binary
}

// tuples reads them one at a time, to stop at the first that is past a limit.
func (b *body) tuples() (puts []wire.Put) {
	ttl, delay := b.duration("ttl", 0), b.duration("delay", 0)
	if !b.has("tuples") {
		return nil
	}
	list := b.value("tuples")
	if list[0] != '[' {
		b.reject(invalid(`tuples must be an array of tuples, such as [["job", 42]]`))
		return nil
	}
	for element := range elements(list) {
		if len(puts) == wire.MaxTuples {
			b.reject(wire.Errorf(wire.TooLarge, "the request has more tuples than the limit of %d", wire.MaxTuples))
			break
		}
		packed, err := packTuple(element)
		if err != nil {
			b.reject(badValue("tuple "+strconv.Itoa(len(puts)+1), err))
			break
		}
		puts = append(puts, wire.Put{Tuple: packed, TTL: ttl, Delay: delay})
	}
	return puts
}

// packTuple reads a JSON array, or a string in the text form.
func packTuple(data []byte) (_ []byte, err error) {
	var t tuplespace.Tuple
	switch {
	case data[0] == '[':
		err = t.UnmarshalJSON(data)
	case data[0] == '"' && bytes.ContainsAny(data, "(["):
		// Read as a field, since encoding/json would replace half a surrogate pair.
		err = t.UnmarshalJSON(slices.Concat([]byte("["), data, []byte("]")))
		if err == nil {
			t, err = tuplespace.Parse(t[0].(string))
		}
	default:
		err = errors.New(`expected an array or the text form; a list of one tuple is [["job", 42]] or ["(job, 42)"]`)
	}
	if err != nil {
		return nil, err
	}
	return t.MarshalBinary()
}

// badValue names the tuple or template that err, which may be nil, is about.
func badValue(name string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, tuplecodec.ErrLimit):
		return wire.Errorf(wire.TooLarge, "%s: %v", name, err)
	}
	return invalid("%s: %v", name, err)
}
