package frameconn

import (
	"bytes"
	"net"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/inflight"
)

func TestLentRepliesArriveWholeAndInOrderAndCountOnce(t *testing.T) {
	for version := wire.OldestVersion; version <= wire.NewestVersion; version++ {
		near, far := net.Pipe()
		defer near.Close()
		_ = far.SetDeadline(time.Now().Add(time.Minute))
		w, account := NewWriter(near, version), &inflight.NewBudget(0).Replies
		w.Limit = 64 << 10 // copies would pass this
		large := bytes.Repeat([]byte("large"), 20_000)
		results := [][]byte{large, []byte("small"), nil, bytes.Repeat([]byte("m"), 2000)}
		const replies = 100
		for id := range uint64(replies) {
			w.SendReply(&wire.Reply{ID: id, Committed: 300 + id, Result: results[id%4]}, account)
		}
		used, _ := account.Usage()
		if used < int64(len(large)) || used >= 2*int64(len(large)) {
			t.Errorf("%d bytes count for one result of %d", used, len(large))
		}
		w.Flush()

		r := wire.NewReader(far, 4096)
		r.Limit = wire.MaxClientFrame
		r.SetVersion(version)
		for id := range uint64(replies) {
			m := must(r.Read()).(*wire.Reply)
			if m.ID != id || m.Committed != 300+id || !bytes.Equal(m.Result, results[id%4]) {
				t.Fatalf("reply %d came as %d, at %d, with %d bytes", id, m.ID, m.Committed, len(m.Result))
			}
		}
		w.Drain()
		used, _ = account.Usage()
		if used != 0 || w.Backlog() != 0 {
			t.Errorf("%d bytes still count, and %d wait", used, w.Backlog())
		}
	}
}

func TestABrokenConnectionGivesItsLoansBack(t *testing.T) {
	near, far := net.Pipe()
	w, account := NewWriter(near, wire.NewestVersion), &inflight.NewBudget(0).Replies
	send := func() {
		w.SendReply(&wire.Reply{Result: make([]byte, 1<<20)}, account)
		w.Flush()
	}
	send()
	must(far.Read(make([]byte, 1))) // so that one loan is being written, and one is queued
	send()
	far.Close()
	w.Drain()
	send()
	used, _ := account.Usage()
	if used != 0 {
		t.Errorf("%d bytes still count", used)
	}
}
