package tuplespace

import (
	"encoding/base64"
	"slices"
	"strconv"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// The tags of the JSON form. Each but tagRest counts only as a map's sole key.
const (
	tagBytes  = "$bytes"
	tagInt    = "$int"
	tagMap    = "$map"
	tagType   = "$type"
	tagRange  = "$range"
	tagPrefix = "$prefix"
	tagRegex  = "$regex"
	tagOneOf  = "$oneof"
	tagRest   = "$rest"
)

// tagOperands says what each tag takes.
var tagOperands = map[string]string{
	tagBytes:  "a string in base64",
	tagInt:    "a 64-bit int in a string",
	tagMap:    "an object",
	tagType:   wildcardChoices,
	tagRange:  "an array of two ends",
	tagPrefix: "a string",
	tagRegex:  "a string",
	tagOneOf:  "an array",
	tagRest:   "true",
}

// A tag may add a level of JSON to each level of a tuple, and to the last value.
const maxJSONDepth = 2*tuplecodec.MaxDepth + 4

// An object is a JSON object whose tags have not been resolved. That takes a
// second step, since only its end shows whether a key is its sole one.
type object struct {
	offset  int
	entries []entry
}

type entry struct {
	offset int
	key    string
	value  any
}

func (e entry) isRest() bool { return e.key == tagRest }

// jsonFields reads a whole tuple or template; what names it in an error.
func (p *parser) jsonFields(what string) []any {
	if !p.accept("[") {
		p.expected(what)
	}
	fields := p.jsonArray(0)
	if p.fatal != nil {
		return nil
	}
	return p.resolveList(fields)
}

// jsonTemplate reads a template as an array, or as text in a string.
func (p *parser) jsonTemplate() (Template, error) {
	if p.peek() != '"' {
		return p.template(p.jsonFields("a template as an array, or as a string in the text form"))
	}
	text := p.quoted()
	if err := p.finish(); err != nil {
		return Template{}, err
	}
	return ParseTemplate(text)
}

func (p *parser) jsonValue(depth int) any {
	if !p.admit(depth, maxJSONDepth) {
		return nil
	}
	start := p.pos
	c := p.peek()
	switch {
	case c == '"':
		return p.quoted()
	case c == '-' || isDigit(c):
		return p.number()
	case p.take("["):
		return p.jsonArray(depth + 1)
	case p.take("{"):
		return object{start, p.jsonEntries(depth + 1)}
	}
	value, ok := keyword(p.word())
	if !ok {
		p.pos = start
		p.expected("a JSON value")
	}
	return value
}

func (p *parser) jsonArray(depth int) []any {
	items := []any{}
	p.sequence("]", func() { items = append(items, p.jsonValue(depth)) })
	return items
}

func (p *parser) jsonEntries(depth int) (entries []entry) {
	p.sequence("}", func() {
		start := p.pos
		key := p.quoted()
		if len(entries) == 0 && tagOperands[key] != "" {
			p.size-- // a tag and its operand may pack as one byte
		} else if key != tagRest {
			p.size += 1 + len(key)
		}
		p.require(":")
		p.skipSpace()
		entries = append(entries, entry{start, key, p.jsonValue(depth)})
	})
	return entries
}

// resolve replaces each object in v by the value or the matcher that it stands for.
func (p *parser) resolve(v any) any {
	switch v := v.(type) {
	case []any:
		return p.resolveList(v)
	case object:
		return p.resolveObject(v)
	}
	return v
}

func (p *parser) resolveList(items []any) []any {
	for i, item := range items {
		if o, ok := item.(object); ok && len(o.entries) == 1 && o.entries[0].isRest() && o.entries[0].value == true {
			items[i] = p.matcher(o.offset, Rest)
		} else {
			items[i] = p.resolve(item)
		}
	}
	return items
}

func (p *parser) resolveEntries(entries []entry) map[string]any {
	m := make(map[string]any, len(entries))
	for _, e := range entries {
		p.put(m, e.offset, e.key, p.resolve(e.value))
	}
	return m
}

func (p *parser) resolveObject(o object) any {
	i := slices.IndexFunc(o.entries, entry.isRest)
	if i >= 0 {
		if o.entries[i].value != true {
			return p.rejectTag(o, tagRest)
		}
		m := p.resolveEntries(o.entries)
		delete(m, tagRest)
		return p.matcher(o.offset, MapWith(m))
	}
	if len(o.entries) == 1 && tagOperands[o.entries[0].key] != "" {
		return p.resolveTag(o, o.entries[0].key, o.entries[0].value)
	}
	return p.resolveEntries(o.entries)
}

func (p *parser) resolveTag(o object, tag string, operand any) any {
	switch operand := operand.(type) {
	case string:
		switch tag {
		case tagBytes:
			b, err := base64.StdEncoding.DecodeString(operand)
			if err == nil {
				return b
			}
		case tagInt:
			n, err := strconv.ParseInt(operand, 10, 64)
			if err == nil {
				return n
			}
		case tagType:
			i := slices.Index(wildcardNames[:], operand)
			if i >= 0 {
				return p.matcher(o.offset, Wildcard(i))
			}
		case tagPrefix:
			return p.matcher(o.offset, Prefix(operand))
		case tagRegex:
			return p.matcher(o.offset, Regex(operand))
		}
	case []any:
		switch {
		case tag == tagRange && len(operand) == 2:
			return p.matcher(o.offset, Range(p.resolve(operand[0]), p.resolve(operand[1])))
		case tag == tagOneOf:
			for i, choice := range operand {
				operand[i] = p.resolve(choice)
			}
			return p.matcher(o.offset, OneOf(operand...))
		}
	case object:
		if tag == tagMap {
			return p.resolveEntries(operand.entries)
		}
	}
	return p.rejectTag(o, tag)
}

func (p *parser) rejectTag(o object, tag string) any {
	p.reject(o.offset, `"`+tag+`" takes `+tagOperands[tag]+`; wrap a map that has such a key as {"$map": {…}}`)
	return nil
}
