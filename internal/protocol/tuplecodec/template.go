package tuplecodec

import (
	"regexp"
	"regexp/syntax"
	"slices"
)

// A OneOf of more scalars than this is searched by bisection.
const maxLinearOneOf = 8

// Template is a checked template, ready to match. It is safe for concurrent use.
type Template struct {
	b       []byte
	passes  int  // what MaxRegexCost bounds
	scans   bool // matching may walk a whole list or map of the tuple
	regexes map[string]compiledRegex
	sets    map[*byte]set // for each large OneOf, by the address of its tag
}

type compiledRegex struct {
	*regexp.Regexp
	start string // of every string that it matches
}

// set is the alternatives of a large OneOf.
type set struct {
	scalars []Value // sorted
	others  []Value
}

// Compile checks the template b. The result keeps b, which must not change.
func Compile(b []byte) (*Template, error) {
	c := checker{template: &Template{b: b}}
	if err := c.fields(b, "template"); err != nil {
		return nil, err
	}
	return c.template, nil
}

// Bytes returns the packed form of t, which must not be changed.
func (t *Template) Bytes() []byte { return t.b }

// Cost estimates the work of matching t against a tuple of the given size, in
// units of about 50 ns. It is at least 1.
func (t *Template) Cost(size int) int {
	cost := 1 + len(t.b)/32 + size/256 + t.passes*size/8
	if t.scans {
		cost += size / 8
	}
	return cost
}

// Rereads reports whether matching may visit a byte of a tuple many times, as a
// regex does.
func (t *Template) Rereads() bool { return t.passes > 0 }

// RegexStart returns the text that a string must start with to match p, which is
// a Regex of t. It is empty unless p starts with ^ and plain characters.
func (t *Template) RegexStart(p Value) string { return t.regexes[string(p.Body())].start }

func literalStart(re *syntax.Regexp) string {
	if re.Op != syntax.OpConcat || len(re.Sub) < 2 || re.Sub[0].Op != syntax.OpBeginText {
		return ""
	}
	next := re.Sub[1]
	if next.Op != syntax.OpLiteral || next.Flags&syntax.FoldCase != 0 {
		return ""
	}
	return string(next.Rune)
}

func (t *Template) addPasses(n int) error {
	t.passes += n
	if t.passes > MaxRegexCost {
		return overLimit("the template's regexes and alternatives cost more than %d steps a byte; use fewer, or smaller repeat counts", MaxRegexCost)
	}
	return nil
}

// addScan records a matcher that may walk all of a list or a map.
func (t *Template) addScan(at place) error {
	t.scans = true
	if at.alternative {
		return t.addPasses(1)
	}
	return nil
}

func (t *Template) addRegex(b []byte) error {
	if len(b) > MaxRegexSize {
		return overLimit("the regex takes %d bytes; the limit is %d", len(b), MaxRegexSize)
	}
	expr := string(b)
	tree, err := syntax.Parse(expr, syntax.Perl)
	if err != nil {
		return invalid("%v", err)
	}
	// The cost comes from the tree, so that a huge program is never built.
	if err := t.addPasses(2 + instructions(tree)); err != nil {
		return err
	}
	re, err := regexp.Compile(expr)
	if err != nil {
		return invalid("%v", err)
	}
	if t.regexes == nil {
		t.regexes = make(map[string]compiledRegex)
	}
	t.regexes[expr] = compiledRegex{re, literalStart(tree)}
	return nil
}

// instructions estimates the length of re's compiled program.
func instructions(re *syntax.Regexp) int {
	n := 0
	for _, sub := range re.Sub {
		n += instructions(sub)
	}
	switch re.Op {
	case syntax.OpLiteral:
		return len(re.Rune)
	case syntax.OpConcat:
		return n
	case syntax.OpAlternate:
		return n + len(re.Sub) - 1
	case syntax.OpCapture:
		return n + 2
	case syntax.OpRepeat:
		most := max(re.Min, re.Max, 1)
		return n*most + max(most-re.Min, 1)
	}
	return n + 1
}

func (t *Template) addOneOf(v Value, at place) error {
	scalars, others := 0, 0
	for alt := range Values(v.Body()) {
		if alt.Kind().IsScalar() {
			scalars++
		} else {
			others++
		}
	}
	if scalars > maxLinearOneOf {
		t.addSet(v, scalars)
	}
	if at.repeated {
		return t.addPasses(1 + others)
	}
	return nil
}

func (t *Template) addSet(v Value, scalars int) {
	s := set{scalars: make([]Value, 0, scalars)}
	for alt := range Values(v.Body()) {
		if alt.Kind().IsScalar() {
			s.scalars = append(s.scalars, alt)
		} else {
			s.others = append(s.others, alt)
		}
	}
	slices.SortFunc(s.scalars, Compare)
	if t.sets == nil {
		t.sets = make(map[*byte]set)
	}
	t.sets[&v[0]] = s
}
