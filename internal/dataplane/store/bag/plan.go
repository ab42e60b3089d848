package bag

import (
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

const (
	// maxHashes bounds the combinations of a template's oneofs that are looked
	// up. A oneof that would pass it is left to the matcher.
	maxHashes = 4096
	// maxNested bounds the elements and map entries that a plan looks at.
	maxNested = 1024
)

// A plan is what an index can use of a template. Every tuple that matches has
// the shape, one of the hashes, and a rank within that of the ranged matcher.
type plan struct {
	shape  shape
	hashes []uint64     // sorted and distinct
	ranged packed.Value // nil if there is none
	nested int          // how many more nested values to look at
	most   int          // how many hashes there may be
}

// reset plans for t, in the memory of the last plan. Without ranks, it leaves
// ranges to the matcher.
func (p *plan) reset(t *packed.Template, ranks bool) {
	fields := t.Bytes()
	p.ranged = nil
	if ranks {
		p.nested = maxNested
		p.chooseRanged(fields)
	}
	// A short template may not multiply its oneofs into many hashes.
	p.nested, p.most = maxNested, min(16*len(fields), maxHashes)
	p.shape, p.hashes = p.shape[:0], append(p.hashes[:0], 0)
	for v := range packed.Values(fields) {
		p.addValue(v)
	}
	slices.Sort(p.hashes)
	p.hashes = slices.Compact(p.hashes)
}

// chooseRanged picks the range or prefix that looks narrowest. Other prefixes are
// hashed, which serves for any length but needs a shape for each.
func (p *plan) chooseRanged(values []byte) {
	for ; len(values) > 0 && p.nested > 0; p.nested-- {
		var v packed.Value
		switch v, values = packed.Next(values); v.Kind() {
		case packed.List, packed.Map:
			p.chooseRanged(v.Body())
		case packed.Prefix:
			if len(v.Body()) > 8*maxRankWords {
				continue
			}
			fallthrough
		case packed.Range, packed.IntRange:
			if p.ranged == nil || breadth(v) < breadth(p.ranged) {
				p.ranged = v
			}
		}
	}
}

// breadth guesses how much a range or a prefix lets through.
func breadth(v packed.Value) float64 {
	if v.Kind() == packed.Prefix {
		return 1 / float64(len(v.Body()))
	}
	switch lo, hi := v.Bounds(); {
	case v.Kind() == packed.IntRange:
		return math.Inf(1) // it stands for a Go type, and seldom selects
	case lo.Kind() == packed.Null || hi.Kind() == packed.Null:
		return math.MaxFloat64
	case lo.Kind() == packed.String:
		return 1
	default:
		return number(hi) - number(lo)
	}
}

func (p *plan) addValue(v packed.Value) {
	role := roleIgnored
	switch kind := v.Kind(); {
	case kind == packed.List:
		p.addList(v.Body())
		return
	case kind == packed.Map:
		p.addMap(v.Body())
		return
	case kind == packed.Rest:
		p.shape = append(p.shape, v...)
		return
	case kind.IsScalar():
		role = roleEqual
		p.addHash(hashScalar(v))
	case kind == packed.OneOf && p.addAlternatives(v.Body()):
		role = roleEqual
	case p.ranged != nil && &v[0] == &p.ranged[0]:
		role = rangedRole(v)
	case kind == packed.Prefix:
		role = rolePrefix + len(v.Body())
		p.addHash(xxhash.Sum64(v.Body()))
	}
	p.shape = packed.AppendInt(p.shape, int64(role))
}

func (p *plan) addHash(field uint64) {
	for i, h := range p.hashes {
		p.hashes[i] = combine(h, field)
	}
}

func (p *plan) addList(elements []byte) {
	var mark int
	p.shape, mark = packed.Begin(p.shape, packed.List)
	for v := range packed.Values(elements) {
		if p.nested--; p.nested < 0 {
			p.shape = packed.AppendMatcher(p.shape, packed.Rest)
			break
		}
		p.addValue(v)
	}
	p.shape = packed.End(p.shape, mark)
}

func (p *plan) addMap(entries []byte) {
	var mark int
	p.shape, mark = packed.Begin(p.shape, packed.Map)
	for len(entries) > 0 && entries[0] != byte(packed.Rest) && p.nested > 0 {
		var name, v packed.Value
		name, entries = packed.Next(entries)
		v, entries = packed.Next(entries)
		p.nested--
		p.shape = append(p.shape, name...)
		p.addValue(v)
	}
	p.shape = packed.End(p.shape, mark)
}

// addAlternatives combines each hash with each alternative, if they are few
// enough and all scalars.
func (p *plan) addAlternatives(alternatives []byte) bool {
	before := len(p.hashes)
	for v := range packed.Values(alternatives) {
		if !v.Kind().IsScalar() || len(p.hashes) > p.most {
			p.hashes = p.hashes[:before]
			return false
		}
		field := hashScalar(v)
		for _, h := range p.hashes[:before] {
			p.hashes = append(p.hashes, combine(h, field))
		}
	}
	p.hashes = slices.Delete(p.hashes, 0, before)
	return true
}

func rangedRole(v packed.Value) int {
	if v.Kind() != packed.Prefix {
		if lo, hi := v.Bounds(); lo.Kind().IsNumber() || hi.Kind().IsNumber() {
			return roleNumber
		}
	}
	return roleString
}

// keyWords returns the length of the keys that the plan needs. Ranks of strings
// come in three sizes, so that similar templates share an index.
func (p *plan) keyWords() int {
	if p.ranged == nil {
		return 2
	}
	if rangedRole(p.ranged) == roleNumber {
		return 3
	}
	longest := len(p.ranged.Body())
	if p.ranged.Kind() == packed.Range {
		lo, hi := p.ranged.Bounds()
		longest = max(len(lo), len(hi))
	}
	words := 2
	for words < maxRankWords && 8*words < longest {
		words *= 2
	}
	return words + 2
}

// bounds fills all but the hash of the first and the last key that may match.
func (p *plan) bounds(first, last key) {
	for i := range first {
		first[i], last[i] = 0, math.MaxUint64
	}
	switch {
	case p.ranged == nil:
	case p.ranged.Kind() == packed.Prefix:
		rankString(first.rank(), p.ranged.Body(), 0)
		rankString(last.rank(), p.ranged.Body(), 0xff)
	default:
		lo, hi := p.ranged.Bounds()
		rankEnd(first, lo)
		rankEnd(last, hi)
	}
}

func rankEnd(k key, end packed.Value) {
	switch end.Kind() {
	case packed.Null:
	case packed.String:
		rankString(k.rank(), end.Body(), 0)
	default:
		k[1] = rankNumber(number(end))
	}
}
