package bag

import (
	"bytes"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// An interval is the ranks that are at least from and below to.
type interval struct{ from, to []byte }

// bounds are the ranks of the values that a matcher may accept.
type bounds struct {
	intervals []interval // sorted and apart
	// exact is set if the matcher accepts every value in the intervals.
	exact bool
	// longest is the length of the longest string at an end. Ranks must be wider
	// than that to fall on the right side of it.
	longest int
}

// hull returns the least interval that holds all of b's. There must be one.
func (b *bounds) hull() interval {
	return interval{b.intervals[0].from, b.intervals[len(b.intervals)-1].to}
}

// bounds returns those of leaf i.
func (p *plan) bounds(i int) *bounds {
	l := &p.leaves[i]
	if l.bounded {
		return &l.bounds
	}
	b, first := &l.bounds, len(p.intervals)
	l.bounded, b.exact = true, true
	p.addIntervals(b, l.value)
	b.intervals = joinOverlaps(p.intervals[first:])
	if len(b.intervals) > 1 && len(b.intervals)*len(p.partitions) > p.most {
		b.intervals, b.exact = []interval{b.hull()}, false
	}
	return b
}

func (p *plan) addIntervals(b *bounds, v tuplecodec.Value) {
	switch v.Kind() {
	case tuplecodec.OneOf:
		for alternative := range tuplecodec.Values(v.Body()) {
			p.addIntervals(b, alternative)
		}
	case tuplecodec.Int, tuplecodec.Float, tuplecodec.String:
		p.addRange(b, v, v)
	case tuplecodec.Range, tuplecodec.IntRange:
		lo, hi := v.Bounds()
		p.addRange(b, lo, hi)
		b.exact = b.exact && v.Kind() == tuplecodec.Range
	case tuplecodec.Prefix:
		p.addPrefix(b, v.Body())
	case tuplecodec.Regex:
		p.addPrefix(b, []byte(p.template.RegexStart(v)))
		b.exact = false
	default:
		b.exact = false
		if v.Kind() < tuplecodec.Any || v.Kind() == tuplecodec.AnyBool {
			p.addTags(rankOther, rankOther)
		} else {
			p.addTags(rankBelowInts, rankOther)
		}
	}
}

func (p *plan) addRange(b *bounds, lo, hi tuplecodec.Value) {
	var lowest, highest byte = rankBelowInts, rankAboveInts
	if lo.Kind() == tuplecodec.String || hi.Kind() == tuplecodec.String {
		lowest, highest = rankString, rankString
	}
	start := len(p.buf)
	p.addEnd(b, lo, lowest)
	middle := len(p.buf)
	p.addEnd(b, hi, highest)
	p.addInterval(start, middle)
}

func (p *plan) addEnd(b *bounds, end tuplecodec.Value, open byte) {
	if end.Kind() == tuplecodec.Null {
		p.buf = append(p.buf, open)
		return
	}
	p.buf = appendRank(p.buf, end, wholeStrings)
	if end.Kind() == tuplecodec.String {
		b.longest = max(b.longest, len(end.Body()))
	}
}

func (p *plan) addPrefix(b *bounds, text []byte) {
	start := len(p.buf)
	p.buf = appendText(p.buf, text)
	middle := len(p.buf)
	p.buf = appendText(p.buf, text)
	p.addInterval(start, middle)
	b.longest = max(b.longest, len(text))
}

func (p *plan) addTags(lowest, highest byte) {
	p.buf = append(p.buf, lowest, highest)
	p.addInterval(len(p.buf)-2, len(p.buf)-1)
}

// addInterval adds the ranks from p.buf[start:middle] to the last that starts with
// p.buf[middle:].
func (p *plan) addInterval(start, middle int) {
	from, to := p.buf[start:middle], pastPrefix(p.buf[middle:])
	if bytes.Compare(from, to) < 0 {
		p.intervals = append(p.intervals, interval{from, to})
	}
}

func joinOverlaps(intervals []interval) []interval {
	if len(intervals) < 2 {
		return intervals
	}
	slices.SortFunc(intervals, func(a, b interval) int { return bytes.Compare(a.from, b.from) })
	joined := intervals[:1]
	for _, next := range intervals[1:] {
		last := &joined[len(joined)-1]
		if bytes.Compare(next.from, last.to) > 0 {
			joined = append(joined, next)
		} else if bytes.Compare(next.to, last.to) > 0 {
			last.to = next.to
		}
	}
	return joined
}
