package tuplecodec

import (
	"encoding/json"
	"strconv"
	"strings"
	"unicode/utf8"
)

// MaxPathSize is the most bytes in the text of a Path.
const MaxPathSize = 1024

// A Path names a value within a tuple. "1" is the second field, and "2.user.id"
// goes on into maps and lists. A key with a point in it is quoted: `1."a.b"`.
type Path []Step

// A Step is a key in a map, or an index in a list or a tuple.
type Step struct {
	Key string
	// Index is Key as a number, or -1 if it is quoted or is not one.
	Index int
}

// ParsePath reads a path.
func ParsePath(text string) (Path, error) {
	if len(text) > MaxPathSize {
		return nil, overLimit("the path takes %d bytes; the limit is %d", len(text), MaxPathSize)
	}
	var path Path
	for rest, more := text, true; more; {
		step, after, ok := cutStep(rest)
		rest, more = strings.CutPrefix(after, ".")
		if !ok || !more && rest != "" || len(path) == 0 && step.Index < 0 || !utf8.ValidString(text) {
			return nil, invalid("%.60q is not a path; write a field's number, from 0, and then any keys or indexes, as in 2.user.id", text)
		}
		path = append(path, step)
	}
	return path, nil
}

func cutStep(text string) (step Step, rest string, ok bool) {
	step.Index = -1
	if strings.HasPrefix(text, `"`) {
		quoted := json.NewDecoder(strings.NewReader(text))
		err := quoted.Decode(&step.Key)
		return step, text[quoted.InputOffset():], err == nil
	}
	step.Key, _, _ = strings.Cut(text, ".")
	if n, err := strconv.ParseUint(step.Key, 10, 31); err == nil {
		step.Index = int(n)
	}
	return step, text[len(step.Key):], step.Key != "" && !strings.Contains(step.Key, `"`)
}

// String returns the text that ParsePath reads as p, or "" if p is empty.
func (p Path) String() string {
	steps := make([]string, len(p))
	for i, step := range p {
		steps[i] = step.Key
		bare, rest, ok := cutStep(step.Key)
		if !ok || rest != "" || bare != step {
			var quoted strings.Builder
			encoder := json.NewEncoder(&quoted)
			encoder.SetEscapeHTML(false)
			_ = encoder.Encode(step.Key) // A string always encodes.
			steps[i] = strings.TrimSuffix(quoted.String(), "\n")
		}
	}
	return strings.Join(steps, ".")
}

// Find returns the value that p names in a valid tuple, or nil if it has none.
// In a template it returns the value or the matcher that stands there.
func (p Path) Find(tuple []byte) Value {
	v := element(tuple, p[0].Index)
	for _, step := range p[1:] {
		switch {
		case v == nil:
			return nil
		case v.Kind() == List:
			v = element(v.Body(), step.Index)
		case v.Kind() == Map:
			v = entry(v.Body(), step.Key)
		default:
			return nil
		}
	}
	return v
}

func element(values []byte, index int) Value {
	for ; len(values) > 0 && index > 0; index-- {
		values = values[size(values):]
	}
	if len(values) == 0 || index < 0 {
		return nil
	}
	return values[:size(values)]
}

func entry(entries []byte, key string) Value {
	var name, v Value
	for len(entries) > 0 && entries[0] != byte(Rest) {
		name, entries = Next(entries)
		v, entries = Next(entries)
		if string(name.Body()) == key {
			return v
		}
	}
	return nil
}
