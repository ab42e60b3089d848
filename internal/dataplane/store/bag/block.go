package bag

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// A block is a few keys in order. It holds no pointers but to its two arrays, and
// stores what the keys start with only once.
type block struct {
	// data is the shared start, and then the rest of each key, which is never less
	// than its ID.
	data   []byte
	ends   []uint32 // of each key in data
	shared int
}

func (b *block) len() int { return len(b.ends) }

func (b *block) footprint() int { return cap(b.data) + 4*cap(b.ends) }

// unshared returns the size of the keys if each were written out.
func (b *block) unshared() int { return len(b.data) + (b.len()-1)*b.shared }

func (b *block) start(i int) int {
	if i == 0 {
		return b.shared
	}
	return int(b.ends[i-1])
}

func (b *block) rest(i int) []byte { return b.data[b.start(i):b.ends[i]] }

func (b *block) id(i int) uint64 { return idOf(b.data[:b.ends[i]]) }

func (b *block) appendKey(to []byte, i int) []byte {
	return append(append(to, b.data[:b.shared]...), b.rest(i)...)
}

// search returns how many keys are below key, and whether the next is key itself.
func (b *block) search(key []byte) (int, bool) {
	if b.shared > 0 {
		switch bytes.Compare(key[:min(len(key), b.shared)], b.data[:b.shared]) {
		case -1:
			return 0, false
		case +1:
			return b.len(), false
		}
		key = key[b.shared:]
	}
	want := head(key)
	lo, hi := 0, b.len()
	for lo < hi {
		mid := int(uint(lo+hi) / 2)
		got := binary.BigEndian.Uint64(b.data[b.start(mid):])
		below := got < want
		if got == want {
			order := bytes.Compare(b.rest(mid), key)
			if order == 0 {
				return mid, true
			}
			below = order < 0
		}
		if below {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo, false
}

// below reports whether key i is below to, or to is nil.
func (b *block) below(i int, to []byte) bool {
	if to == nil {
		return true
	}
	n := min(len(to), b.shared)
	order := bytes.Compare(b.data[:b.shared], to[:n])
	return order < 0 || order == 0 && bytes.Compare(b.rest(i), to[n:]) < 0
}

// between returns the places of the keys that are at least from and below to. A nil
// end is open.
func (b *block) between(from, to []byte) (i, end int) {
	end = b.len()
	if from != nil {
		i, _ = b.search(from)
	}
	if to != nil {
		end, _ = b.search(to)
	}
	return i, end
}

func (b *block) insert(i int, key []byte) {
	body := key[:len(key)-idSize]
	if b.len() == 0 {
		b.data, b.shared = append(b.data[:0], body...), len(body)
	} else if !bytes.HasPrefix(body, b.data[:b.shared]) {
		b.unshare(commonLen(body, b.data[:b.shared]))
	}
	rest, at := key[b.shared:], b.start(i)
	data := withRoom(b.data, len(rest))[:len(b.data)+len(rest)]
	copy(data[at+len(rest):], data[at:])
	copy(data[at:], rest)
	ends := withRoom(b.ends, 1)[:len(b.ends)+1]
	for j := len(ends) - 1; j > i; j-- {
		ends[j] = ends[j-1] + uint32(len(rest))
	}
	ends[i] = uint32(at + len(rest))
	b.data, b.ends = data, ends
}

// unshare shortens the shared start to n bytes.
func (b *block) unshare(n int) {
	lost := b.data[n:b.shared]
	data := append(slices.Grow([]byte(nil), cap(b.data)+b.len()*len(lost)), b.data[:n]...)
	start := uint32(b.shared)
	for i, end := range b.ends {
		data = append(append(data, lost...), b.data[start:end]...)
		b.ends[i], start = uint32(len(data)), end
	}
	b.data, b.shared = data, n
}

func (b *block) remove(i int) {
	at, end := b.start(i), int(b.ends[i])
	b.data = append(b.data[:at], b.data[end:]...)
	ends := b.ends
	for j := i + 1; j < len(ends); j++ {
		ends[j-1] = ends[j] - uint32(end-at)
	}
	b.ends = ends[:len(ends)-1]
	if b.len() == 0 {
		b.data, b.shared = b.data[:0], 0
	}
	if cap(b.data) > blockBytes/2 && len(b.data) < cap(b.data)/2 {
		b.data = append([]byte(nil), b.data...)
	}
}

// part returns a copy of the keys from i up to end, with room for so many times as
// many.
func (b *block) part(i, end, times int) block {
	if i == end {
		return block{}
	}
	first, last := b.rest(i), b.rest(end-1)
	more := commonLen(first[:len(first)-idSize], last[:len(last)-idSize])
	p := block{shared: b.shared + more}
	size := b.start(end) - b.start(i) - more*(end-i)
	p.data = slices.Grow(p.data, p.shared+max(size, min(times*size, blockBytes/2)))
	p.ends = slices.Grow(p.ends, min(times*(end-i), fanout))
	p.data = append(append(p.data, b.data[:b.shared]...), first[:more]...)
	for ; i < end; i++ {
		p.data = append(p.data, b.rest(i)[more:]...)
		p.ends = append(p.ends, uint32(len(p.data)))
	}
	return p
}

// withRoom makes room for n more elements. It grows by less than append does,
// because spare room in blocks would be much of an index's memory.
func withRoom[E any](s []E, n int) []E {
	if len(s)+n <= cap(s) {
		return s
	}
	return append(slices.Grow([]E(nil), len(s)+len(s)/4+n), s...)
}

func commonLen(a, b []byte) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}
