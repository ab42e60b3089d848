package tuplespace

import (
	"encoding/hex"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// textFields reads the fields of a tuple or a list, up to closer.
func (p *parser) textFields(closer string, depth int) []any {
	fields := []any{}
	p.sequence(closer, func() {
		if p.textRest(closer) {
			fields = append(fields, Rest)
		} else {
			fields = append(fields, p.textField(depth))
		}
	})
	return fields
}

// textRest consumes "...", which only closer may follow.
func (p *parser) textRest(closer string) bool {
	start := p.pos
	if !p.take("...") {
		return false
	}
	p.matcher(start, Rest)
	p.skipSpace()
	if p.peek() != closer[0] {
		p.expected(`"` + closer + `" after "..."`)
	}
	return true
}

func (p *parser) textField(depth int) any {
	if !p.admit(depth, tuplecodec.MaxDepth+1) {
		return nil
	}
	start := p.pos
	switch {
	case p.take("["):
		return p.textFields("]", depth+1)
	case p.take("{"):
		return p.textMap(depth + 1)
	case p.take("?int("):
		return p.matcher(start, p.textIntRange())
	case p.take("?list("):
		return p.matcher(start, p.textEach(tuplecodec.ListOf, depth+1))
	case p.take("?map("):
		return p.matcher(start, p.textEach(tuplecodec.MapOf, depth+1))
	case p.take("?"):
		return p.matcher(start, p.textWildcard())
	case p.take(".."):
		p.skipSpace()
		return p.matcher(start, Range(nil, p.textScalar()))
	case p.take("prefix("):
		return p.matcher(start, Prefix(p.textArgument()))
	case p.take("regex("):
		return p.matcher(start, Regex(p.textArgument()))
	case p.take("oneof("):
		var choices []any
		p.sequence(")", func() { choices = append(choices, p.textField(depth+1)) })
		return p.matcher(start, OneOf(choices...))
	}
	value := p.textScalar()
	if !p.accept("..") {
		return value
	}
	var high any
	p.skipSpace()
	if strings.IndexByte(",)]}", p.peek()) < 0 {
		high = p.textScalar()
	}
	return p.matcher(start, Range(value, high))
}

func (p *parser) textMap(depth int) any {
	entries, open := map[string]any{}, false
	p.sequence("}", func() {
		open = p.textRest("}")
		if open {
			return
		}
		start := p.pos
		key := p.textString("a key")
		p.size += 1 + len(key)
		p.require(":")
		p.skipSpace()
		p.put(entries, start, key, p.textField(depth))
	})
	if open {
		return MapWith(entries)
	}
	return entries
}

func (p *parser) textWildcard() Wildcard {
	start := p.pos
	name := p.word()
	if name == "" {
		return Any
	}
	i := slices.Index(wildcardNames[:], name)
	if i < 0 {
		p.pos = start
		p.expected(wildcardChoices)
	}
	return Wildcard(i)
}

// textIntRange reads the rest of ?int(lo..hi).
func (p *parser) textIntRange() Matcher {
	p.skipSpace()
	lo := p.number()
	p.require("..")
	p.skipSpace()
	hi := p.number()
	p.require(")")
	return Matcher{kind: tuplecodec.IntRange, values: []any{lo, hi}}
}

// textEach reads the rest of ?list(…) or ?map(…).
func (p *parser) textEach(kind tuplecodec.Kind, depth int) Matcher {
	p.skipSpace()
	each := p.textField(depth)
	p.require(")")
	return Matcher{kind: kind, values: []any{each}}
}

// textArgument reads the rest of prefix("…") or regex("…").
func (p *parser) textArgument() string {
	p.skipSpace()
	s := p.textString("a string")
	p.require(")")
	return s
}

func (p *parser) textScalar() any {
	start := p.pos
	c := p.peek()
	if c == '-' || isDigit(c) {
		return p.number()
	}
	if strings.HasPrefix(p.src[start:], `hex"`) {
		p.take("hex")
		b, err := hex.DecodeString(p.quoted())
		if err != nil {
			p.reject(start, `hex"…" takes pairs of hexadecimal digits`)
		}
		return b
	}
	if value, ok := keyword(p.word()); ok {
		return value
	}
	p.pos = start
	return p.textString("a field")
}

func keyword(word string) (value any, ok bool) {
	switch word {
	case "true", "false":
		return word == "true", true
	case "null":
		return nil, true
	}
	return nil, false
}

// textString reads a quoted string or a bare word; what names it in an error.
func (p *parser) textString(what string) string {
	if p.peek() == '"' {
		return p.quoted()
	}
	word := p.word()
	if word == "" {
		p.expected(what)
	}
	return word
}

// word reads a bare word, which may be empty.
func (p *parser) word() string {
	start := p.pos
	for p.pos < len(p.src) {
		r, size := utf8.DecodeRuneInString(p.src[p.pos:])
		inside := p.pos > start && (r == '-' || unicode.IsDigit(r))
		if !inside && r != '_' && !unicode.IsLetter(r) {
			break
		}
		p.pos += size
	}
	return p.src[start:p.pos]
}
