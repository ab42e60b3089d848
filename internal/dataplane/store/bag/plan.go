package bag

import (
	"bytes"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// maxNested bounds the elements and map entries that a plan looks at.
const maxNested = 1024

// noLeaf stands where the number of a leaf could.
const noLeaf = -1

// A plan is a template taken apart for indexes. Every tuple that matches has the
// shape, is in one of the partitions, and is within the bounds of each leaf.
type plan struct {
	template   *tuplecodec.Template
	shape      shape
	leaves     []leaf
	partitions [][]byte // their identities, sorted and distinct

	nested int  // how many more nested values to look at
	cut    bool // the outline leaves some out
	// most bounds the work of combining the alternatives of leaves, so that a short
	// template cannot multiply its oneofs into much.
	most int
	// fanOut bounds the combinations themselves, for a caller that keeps something for each.
	fanOut int

	// The slices above and in the leaves point into these.
	buf       []byte
	choices   [][]byte
	intervals []interval
}

type leaf struct {
	value tuplecodec.Value
	equal bool
	// choices are the identities of what an equal leaf accepts.
	choices [][]byte
	// bounds are worked out when they are first needed.
	bounds  bounds
	bounded bool
}

// reset plans for t, in the memory of the last plan. The plan has at most fanOut
// partitions, and leaves to the matcher each oneof that would make more.
func (p *plan) reset(t *tuplecodec.Template, fanOut int) {
	size := len(t.Bytes())
	p.template, p.nested, p.cut, p.fanOut = t, maxNested, false, fanOut
	p.most = 2*size + min(64*size, 16<<10)
	p.shape.outline, p.shape.equal = p.shape.outline[:0], p.shape.equal[:0]
	p.leaves, p.partitions = p.leaves[:0], p.partitions[:0]
	p.buf, p.choices, p.intervals = p.buf[:0], p.choices[:0], p.intervals[:0]
	for v := range tuplecodec.Values(t.Bytes()) {
		p.addValue(v)
	}
	p.addPartitions(p.chooseEqual())
}

// release lets go of the template, and of memory that is too much to keep.
func (p *plan) release() {
	clear(p.leaves)
	p.template, p.leaves = nil, p.leaves[:0]
	if max(cap(p.buf), cap(p.shape.outline), 24*cap(p.partitions), 24*cap(p.leaves)) > maxKept {
		*p = plan{}
	}
}

// cost is the work of having made the plan.
func (p *plan) cost() int { return 2 + len(p.template.Bytes())/32 + 2*len(p.partitions) }

func (p *plan) addValue(v tuplecodec.Value) {
	switch v.Kind() {
	case tuplecodec.List, tuplecodec.Map:
		p.addNested(v)
	case tuplecodec.Rest:
		p.shape.outline = append(p.shape.outline, v...)
	default:
		p.shape.outline = tuplecodec.AppendMatcher(p.shape.outline, tuplecodec.Any)
		p.leaves = append(p.leaves, leaf{value: v})
	}
}

func (p *plan) addNested(container tuplecodec.Value) {
	var mark int
	var v tuplecodec.Value
	p.shape.outline, mark = tuplecodec.Begin(p.shape.outline, container.Kind())
	for body := container.Body(); len(body) > 0; p.nested-- {
		if p.nested <= 0 {
			p.shape.outline, p.cut = tuplecodec.AppendMatcher(p.shape.outline, tuplecodec.Rest), true
			break
		}
		v, body = tuplecodec.Next(body)
		if container.Kind() == tuplecodec.Map && v.Kind() != tuplecodec.Rest {
			p.shape.outline = append(p.shape.outline, v...)
			v, body = tuplecodec.Next(body)
		}
		p.addValue(v)
	}
	p.shape.outline = tuplecodec.End(p.shape.outline, mark)
}

// chooseEqual picks the leaves that make up the partitions, and returns how many
// combinations of their values there are.
func (p *plan) chooseEqual() (combinations int) {
	// The longest oneof is likely to tell the most, so the others leave room for it.
	candidates, longest, reserved := 0, noLeaf, 1
	for i := range p.leaves {
		kind := p.leaves[i].value.Kind()
		if kind.IsScalar() || kind == tuplecodec.OneOf {
			candidates++
		}
		if kind == tuplecodec.OneOf {
			values := p.leaves[i].value.Body()
			n := tuplecodec.Count(values)
			if n > reserved && isData(values) {
				longest, reserved = i, n
			}
		}
	}
	combinations = 1
	for i := range p.leaves {
		l := &p.leaves[i]
		values := []byte(l.value)
		if !l.value.Kind().IsScalar() {
			if p.fanOut == 1 || l.value.Kind() != tuplecodec.OneOf {
				continue
			}
			values = l.value.Body()
			if i == longest {
				reserved = 1
			}
			more := combinations * tuplecodec.Count(values)
			if more*candidates > p.most || more*reserved > p.fanOut || !isData(values) {
				continue
			}
		}
		first := len(p.choices)
		for v := range tuplecodec.Values(values) {
			start := len(p.buf)
			p.buf = appendIdentity(p.buf, v)
			p.choices = append(p.choices, p.buf[start:])
		}
		l.equal, l.choices = true, p.choices[first:]
		p.shape.equal = append(p.shape.equal, i)
		combinations *= len(l.choices)
	}
	return combinations
}

func (p *plan) addPartitions(combinations int) {
	for n := range combinations {
		start := len(p.buf)
		for _, i := range p.shape.equal {
			choices := p.leaves[i].choices
			p.buf = append(p.buf, choices[n%len(choices)]...)
			n /= len(choices)
		}
		p.buf = condense(p.buf, start)
		p.partitions = append(p.partitions, p.buf[start:])
	}
	if combinations > 1 {
		slices.SortFunc(p.partitions, bytes.Compare)
		p.partitions = slices.CompactFunc(p.partitions, bytes.Equal)
	}
}

// isData reports whether there is no matcher in values.
func isData(values []byte) bool {
	for v := range tuplecodec.Values(values) {
		kind := v.Kind()
		if kind.IsMatcher() || !kind.IsScalar() && !isData(v.Body()) {
			return false
		}
	}
	return true
}

// isType reports whether v is a matcher such as a program has for a type. Such a
// matcher is likely to be the same in the program's next call.
func isType(v tuplecodec.Value) bool {
	switch v.Kind() {
	case tuplecodec.OneOf, tuplecodec.ListOf, tuplecodec.MapOf:
		for part := range tuplecodec.Values(v.Body()) {
			if !isType(part) {
				return false
			}
		}
		return true
	case tuplecodec.IntRange, tuplecodec.Null:
		return true
	}
	return v.Kind() >= tuplecodec.Any
}

// ranged reports whether the bounds of leaf i are worth looking up.
func (p *plan) ranged(i int) bool {
	l := &p.leaves[i]
	switch l.value.Kind() {
	case tuplecodec.Range, tuplecodec.IntRange, tuplecodec.Prefix:
		return true
	case tuplecodec.Regex:
		return p.template.RegexStart(l.value) != ""
	case tuplecodec.OneOf:
		return !l.equal && !isType(l.value)
	}
	return false
}

// leafAt returns the leaf that path names, or noLeaf.
func (p *plan) leafAt(path tuplecodec.Path) int {
	v := path.Find(p.template.Bytes())
	for i := range p.leaves {
		if v != nil && &p.leaves[i].value[0] == &v[0] {
			return i
		}
	}
	return noLeaf
}

// unchecked returns the matcher that leaf i must still pass once a lookup has applied
// the partitions and the bounds of the leaf column.
func (p *plan) unchecked(i, column int) tuplecodec.Value {
	l := &p.leaves[i]
	switch {
	case l.equal, i == column && p.bounds(i).exact:
		return anyValue
	case i == column && l.value.Kind() == tuplecodec.IntRange:
		return anyInt
	}
	return l.value
}

var (
	anyValue = tuplecodec.Value{byte(tuplecodec.Any)}
	anyInt   = tuplecodec.Value{byte(tuplecodec.AnyInt)}
)

// A remainder is what a lookup leaves to the matcher.
type remainder uint8

const (
	nothing remainder = iota
	onlyTypes
	someValues
)

func (p *plan) remainder(column int) remainder {
	if p.cut {
		return someValues
	}
	left := nothing
	for i := range p.leaves {
		v := p.unchecked(i, column)
		if !isType(v) {
			return someValues
		}
		if v.Kind() != tuplecodec.Any {
			left = onlyTypes
		}
	}
	return left
}

// appendFilter appends a template of all that a lookup leaves to the matcher.
func (p *plan) appendFilter(b []byte, column int) []byte {
	return p.rewrite(b, func(i int) tuplecodec.Value { return p.unchecked(i, column) })
}

// rewrite appends the template, with replace(i) for leaf i.
func (p *plan) rewrite(b []byte, replace func(i int) tuplecodec.Value) []byte {
	b, _ = p.rewriteValues(b, p.template.Bytes(), 0, replace)
	return b
}

func (p *plan) rewriteValues(b, values []byte, next int, replace func(int) tuplecodec.Value) ([]byte, int) {
	var v tuplecodec.Value
	for len(values) > 0 {
		v, values = tuplecodec.Next(values)
		switch {
		case v.Kind() == tuplecodec.List || v.Kind() == tuplecodec.Map:
			var mark int
			b, mark = tuplecodec.Begin(b, v.Kind())
			b, next = p.rewriteValues(b, v.Body(), next, replace)
			b = tuplecodec.End(b, mark)
		case next < len(p.leaves) && &v[0] == &p.leaves[next].value[0]:
			b = append(b, replace(next)...)
			next++
		default:
			b = append(b, v...)
		}
	}
	return b, next
}
