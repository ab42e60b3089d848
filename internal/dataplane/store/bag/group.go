package bag

import "bytes"

// An index with groups has two trees. That of the members has the items of each
// group side by side: first those that block it, and then the ready ones by age. So
// a group's first member is its head, if that is ready. The index's own tree has only
// the heads, and a search reads its answer from there without passing over anything.

// groupStates are those of the items that matter to a group.
var groupStates = StatesOf(Ready, Held, BackingOff)

// memberTag sorts the ready members of a group after the others.
func memberTag(s State) byte { return ^byte(s) }

func (x *index) updateGroup(b *Bag, c change) {
	r := &b.indexes.reader
	value := x.group.Find(c.Tuple)
	if value == nil {
		if c.State == Ready {
			x.tree.update(x.key(r, c.Item), c.delta)
		}
		return
	}
	if !r.read(&x.shape, c.Tuple) {
		return
	}
	r.key = appendIdentity(x.shape.appendPartition(r.key[:0], r.leaves), value)
	size := len(r.key)
	r.key = appendID(append(r.key, memberTag(c.State)), c.ID)

	before, had := x.headOf(r.key[:size])
	x.members.update(r.key, c.delta)
	after, has := x.headOf(r.key[:size])
	if had == has && before == after {
		return
	}
	if had {
		x.updateHead(b, c, before, -1)
	}
	if has {
		x.updateHead(b, c, after, +1)
	}
}

// headOf returns the ID of a group's head, if it has one.
func (x *index) headOf(group []byte) (id uint64, ok bool) {
	first := x.members.seek(group)
	if first.block == nil {
		return 0, false
	}
	var buf [2*maxIdentity + 1 + idSize]byte
	key := first.appendKey(buf[:0])
	if !bytes.HasPrefix(key, group) || key[len(group)] != memberTag(Ready) {
		return 0, false
	}
	return idOf(key), true
}

// updateHead adds or removes the head with the given ID, because of c.
func (x *index) updateHead(b *Bag, c change, id uint64, delta int) {
	// The changed item may have left the table already. The others are all there.
	item := c.Item
	if id != c.ID && x.order.path != nil {
		item, _ = b.Get(id)
	}
	// Without an order, the keys of a group's members differ only in their IDs.
	item.ID, item.State = id, Ready
	x.tree.update(x.key(&b.indexes.reader, item), delta)
}
