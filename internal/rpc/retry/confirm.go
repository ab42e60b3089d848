package retry

import (
	"cmp"
	"maps"
	"slices"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// A server keeps a write's answer until its slot is used again in the same bucket.
// After a plain take that answer is the last copy of the tuples, and the slot may
// never be used again. So the client confirms a large one by itself, at its next tick
// or when it closes. Nothing is lost if that does not arrive: the answer is then
// forgotten with its generation.

// receipt names a large answer that the client has had.
type receipt struct {
	bucket   int
	session  wire.Session
	sequence uint64
}

// noteAnswer is called once the answer in a call's slot will not be asked for again.
func (c *Caller) noteAnswer(call *Call) {
	r := &call.Request
	if call.answerBytes > wire.LargeAnswer && r.Tx == 0 {
		if c.receipts == nil {
			c.receipts = map[[2]int]receipt{}
		}
		c.receipts[[2]int{call.bucket, int(r.Session.Slot)}] = receipt{call.bucket, r.Session, r.Sequence}
	}
}

// confirm sends the receipts, and waits for no reply.
func (c *Caller) confirm() {
	if len(c.receipts) == 0 {
		return
	}
	bySequence := func(a, b receipt) int { return cmp.Compare(a.sequence, b.sequence) }
	for _, rc := range slices.SortedFunc(maps.Values(c.receipts), bySequence) {
		r := &wire.Request{Op: wire.OpConfirm, View: c.view.Number, Bucket: rc.bucket, Session: rc.session, Sequence: rc.sequence}
		p := c.peers.byNode[c.view.Buckets[rc.bucket].Primary]
		if p != nil {
			c.lastID++
			r.ID = c.lastID
			c.out.Send(p.addr, r)
		}
	}
	c.receipts = nil
}
