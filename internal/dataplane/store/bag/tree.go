package bag

import (
	"math"
	"slices"
)

const fanout = 64

// A tree is a B+ tree of keys of one length. Unlike a general one, its leaves
// hold no pointers, and it knows the lowest ID below each branch, which finds
// the oldest tuple of a range without visiting the range.
type tree struct {
	root node
}

type node struct {
	// words is keys end to end: a leaf's own, or else one for each branch, which
	// is at most the branch's keys and above those of the branch before.
	words    []uint64
	branches []branch // nil in a leaf
}

type branch struct {
	node
	oldest uint64
}

func (n *node) key(i, width int) key { return n.words[i*width : (i+1)*width] }

// upTo returns how many of n's keys are at most k. It strides where it could
// bisect, because the processor then fetches a cold node's lines all at once.
func (n *node) upTo(k key) int {
	const stride = 8
	words, i := n.words, 0
	for step := stride * len(k); len(words) > step && !k.less(words[step:]); i += stride {
		words = words[step:]
	}
	for ; len(words) > 0 && !k.less(words); i++ {
		words = words[len(k):]
	}
	return i
}

// below returns how many of n's keys are before k.
func (n *node) below(k key) int {
	i := n.upTo(k)
	if i > 0 && !n.key(i-1, len(k)).less(k) {
		i--
	}
	return i
}

func (n *node) branchOf(k key) int { return max(n.upTo(k)-1, 0) }

func (n *node) asBranch(width int) branch {
	oldest := uint64(math.MaxUint64)
	if n.branches == nil {
		for i := width - 1; i < len(n.words); i += width {
			oldest = min(oldest, n.words[i])
		}
	}
	for i := range n.branches {
		oldest = min(oldest, n.branches[i].oldest)
	}
	return branch{*n, oldest}
}

func (t *tree) insert(k key) {
	width, full := len(k), fanout*len(k)
	if len(t.root.words) == full {
		t.root = node{words: make([]uint64, width), branches: []branch{t.root.asBranch(width)}}
	}
	n := &t.root
	for n.branches != nil {
		i := n.branchOf(k)
		if len(n.branches[i].words) == full {
			n.split(i, k)
			i = n.branchOf(k)
		}
		n.branches[i].oldest = min(n.branches[i].oldest, k.id())
		n = &n.branches[i].node
	}
	n.insertKey(n.upTo(k), k)
}

func (n *node) insertKey(i int, k key) {
	at, end := i*len(k), len(n.words)
	n.words = append(n.words, k...)
	copy(n.words[at+len(k):], n.words[at:end])
	copy(n.words[at:], k)
}

// split divides the full branch i to make room for k.
func (n *node) split(i int, k key) {
	width, lower := len(k), &n.branches[i].node
	keep := fanout / 2
	if lower.key(fanout-1, width).less(k) {
		keep = fanout - fanout/8 // keys that arrive in order will not come back
	}
	upper := &node{words: append(make([]uint64, 0, fanout*width), lower.words[keep*width:]...)}
	lower.words = lower.words[:keep*width]
	if lower.branches != nil {
		upper.branches = slices.Clone(lower.branches[keep:])
		lower.branches = slices.Delete(lower.branches, keep, fanout)
	}
	n.branches[i] = lower.asBranch(width)
	n.branches = slices.Insert(n.branches, i+1, upper.asBranch(width))
	n.insertKey(i+1, upper.key(0, width))
}

// remove removes k, which must be there.
func (t *tree) remove(k key) {
	t.root.remove(k)
	for len(t.root.branches) == 1 {
		t.root = t.root.branches[0].node
	}
}

func (n *node) remove(k key) {
	width, i := len(k), n.branchOf(k)
	if n.branches == nil {
		if !slices.Equal(n.key(i, width), k) {
			panic("bag: an index lost a tuple")
		}
		n.words = slices.Delete(n.words, i*width, (i+1)*width)
		return
	}
	b := &n.branches[i]
	if b.remove(k); b.oldest == k.id() {
		*b = b.asBranch(width)
	}
	switch {
	case len(b.words) == 0:
		n.drop(i, width)
	case len(b.words) <= fanout/2*width:
		_ = n.merge(i-1, width) || n.merge(i, width)
	}
}

// merge joins branches i and i+1 if they fit in one with room to spare.
func (n *node) merge(i, width int) bool {
	if i < 0 || i+1 == len(n.branches) {
		return false
	}
	b, next := &n.branches[i], n.branches[i+1]
	if len(b.words)+len(next.words) > fanout*3/4*width {
		return false
	}
	b.words = append(b.words, next.words...)
	b.branches = append(b.branches, next.branches...)
	b.oldest = min(b.oldest, next.oldest)
	n.drop(i+1, width)
	return true
}

// drop removes branch i. A node's first key stays, as its parent has it too.
func (n *node) drop(i, width int) {
	if n.branches = slices.Delete(n.branches, i, i+1); i == 0 && len(n.branches) > 0 {
		i = 1
	}
	n.words = slices.Delete(n.words, i*width, (i+1)*width)
}

// from returns some keys, end to end, starting with the first that is not
// before k. It returns none only if there is none.
func (t *tree) from(k key) []uint64 {
	n := &t.root
	var following *node
	for n.branches != nil {
		i := n.branchOf(k)
		if i+1 < len(n.branches) {
			following = &n.branches[i+1].node
		}
		n = &n.branches[i].node
	}
	if words := n.words[n.below(k)*len(k):]; len(words) > 0 || following == nil {
		return words
	}
	for following.branches != nil {
		following = &following.branches[0].node
	}
	return following.words
}

// oldest returns the key with the lowest ID from first to last, or nil. The key
// is valid until the tree changes.
func (t *tree) oldest(first, last key) key {
	if last.less(first) {
		return nil
	}
	return t.root.oldestIn(first, last, nil)
}

// oldestIn returns best unless n has an older key from first to last.
func (n *node) oldestIn(first, last, best key) key {
	if n.branches == nil {
		for i, end := n.below(first), n.upTo(last); i < end; i++ {
			if k := n.key(i, len(first)); best == nil || k.id() < best.id() {
				best = k
			}
		}
		return best
	}
	// The branches between the two ends lie wholly inside, so only the one with
	// the lowest ID needs a visit.
	lo, hi := n.branchOf(first), n.branchOf(last)
	if lo+1 < hi {
		inner := &n.branches[lo+1]
		for i := lo + 2; i < hi; i++ {
			if b := &n.branches[i]; b.oldest < inner.oldest {
				inner = b
			}
		}
		best = inner.improve(first, last, best)
	}
	if best = n.branches[lo].improve(first, last, best); lo < hi {
		best = n.branches[hi].improve(first, last, best)
	}
	return best
}

func (b *branch) improve(first, last, best key) key {
	if best != nil && best.id() <= b.oldest {
		return best
	}
	return b.oldestIn(first, last, best)
}
