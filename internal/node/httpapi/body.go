package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// body is the fields of a request. Its methods return a zero value for a field
// that is absent or wrong, and keep the first mistake in err.
type body struct {
	fields map[string]json.RawMessage
	err    error
}

// parseBody splits an object into its fields. Decoding into a struct would
// ignore the case of names, and let a repeated field overwrite the first.
func parseBody(raw []byte, rt route) (body, error) {
	b := body{fields: map[string]json.RawMessage{}}
	if !utf8.Valid(raw) {
		return b, invalid("the body is not UTF-8")
	}
	if raw = bytes.TrimPrefix(raw, []byte("\ufeff")); len(bytes.TrimSpace(raw)) == 0 {
		return b, nil
	}
	d := json.NewDecoder(bytes.NewReader(raw))
	if first, err := d.Token(); err != nil || first != json.Delim('{') {
		return b, invalid("the body must be a JSON object, but starts %.24q", raw)
	}
	for d.More() {
		if err := b.readField(d, rt); err != nil {
			return b, err
		}
	}
	if _, err := d.Token(); err != nil {
		return b, malformed(d, err)
	}
	if _, err := d.Token(); err != io.EOF {
		return b, invalid("the body goes on after its JSON object")
	}
	return b, nil
}

func (b *body) readField(d *json.Decoder, rt route) error {
	token, err := d.Token()
	var value json.RawMessage
	if err == nil {
		err = d.Decode(&value)
	}
	name, _ := token.(string)
	switch {
	case err != nil:
		return malformed(d, err)
	case rt.inputs == "":
		return invalid("unknown field %.40q; this route takes none", name)
	case !rt.accepts(name):
		return invalid("unknown field %.40q; this route takes %s", name, strings.ReplaceAll(rt.inputs, " ", ", "))
	case b.fields[name] != nil:
		return invalid("the field %q appears twice", name)
	}
	b.fields[name] = value
	return nil
}

func malformed(d *json.Decoder, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return invalid("the body is not valid JSON: it ends too soon")
	}
	return invalid("the body is not valid JSON after byte %d: %v", d.InputOffset(), err)
}

// has counts null as absent.
func (b *body) has(name string) bool {
	return b.fields[name] != nil && string(b.fields[name]) != "null"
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
func (b *body) text(name string) (s string) {
	_ = json.Unmarshal(b.fields[name], &s)
	return s
}

// duration reads a positive duration, or for a timeout also zero.
func (b *body) duration(name string, absent time.Duration) time.Duration {
	if !b.has(name) {
		return absent
	}
	d, err := time.ParseDuration(b.text(name))
	if err != nil || d < 0 || d == 0 && name != "timeout" {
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

func (b *body) max() int {
	if !b.has("max") {
		return 1
	}
	n, err := parseMax(string(b.fields["max"]))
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
	err := t.UnmarshalJSON(b.fields[name])
	if err == nil {
		binary, err = t.MarshalBinary()
	}
	b.reject(badValue(name, err))
	return binary
}

// tuples reads them one at a time, to stop at the first that is past a limit.
func (b *body) tuples() (puts []wire.Put) {
	ttl := b.duration("ttl", 0)
	if !b.has("tuples") {
		return nil
	}
	d := json.NewDecoder(bytes.NewReader(b.fields["tuples"]))
	if first, _ := d.Token(); first != json.Delim('[') {
		b.reject(invalid(`tuples must be an array of tuples, such as [["job", 42]]`))
	}
	for b.err == nil && d.More() {
		if len(puts) == wire.MaxTuples {
			b.reject(wire.Errorf(wire.TooLarge, "the request has more tuples than the limit of %d", wire.MaxTuples))
			break
		}
		var t packedTuple
		if err := d.Decode(&t); err != nil {
			b.reject(badValue("tuple "+strconv.Itoa(len(puts)+1), err))
		}
		puts = append(puts, wire.Put{Tuple: t, TTL: ttl})
	}
	return puts
}

// packedTuple is read from a JSON array, or from a string in the text form.
type packedTuple []byte

func (p *packedTuple) UnmarshalJSON(data []byte) (err error) {
	var t tuplespace.Tuple
	switch {
	case data[0] == '[':
		err = t.UnmarshalJSON(data)
	case data[0] == '"' && bytes.ContainsAny(data, "(["):
		// Read as a field, since encoding/json would replace half a surrogate pair.
		if err = t.UnmarshalJSON(slices.Concat([]byte("["), data, []byte("]"))); err == nil {
			t, err = tuplespace.Parse(t[0].(string))
		}
	default:
		err = errors.New(`expected an array or the text form; a list of one tuple is [["job", 42]] or ["(job, 42)"]`)
	}
	if err == nil {
		*p, err = t.MarshalBinary()
	}
	return err
}

// badValue names the tuple or template that err, which may be nil, is about.
func badValue(name string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, packed.ErrLimit):
		return wire.Errorf(wire.TooLarge, "%s: %v", name, err)
	}
	return invalid("%s: %v", name, err)
}
