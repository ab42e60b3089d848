package server_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// churn passes jobs through a queue, and leaves it as long as it was.
func (c *cluster) churn(jobs int, word string) {
	for range jobs {
		c.drain(1, word)
		c.primary().ask(out(word)).is("ok")
		c.tick(1)
	}
}

// A snapshot goes into the log beside the old copy, and no checkpoint is written meanwhile.
func TestANodeThatReturnsToABacklogKeepsRoomForACheckpoint(t *testing.T) {
	for _, test := range []struct{ diskMiB, jobBytes, before int }{
		{12, 100_000, 0}, {12, 100_000, 5}, {12, 100_000, 16}, {48, 110_000, 0}, {48, 110_000, 40},
	} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			word := strings.Repeat("x", test.jobBytes)
			c, n := form(t, 2, server.Config{MaxBytes: 64 << 20})
			for _, n := range n {
				n.withDisk(int64(test.diskMiB) << 20)
				c.ready(c.nodes[1:]...)
			}
			c.fill(out(word))
			c.drain(3, word)
			c.churn(test.before, word)
			away, stays := n[0], n[1]
			if away == c.primary() {
				away, stays = stays, away
			}
			away.shutDown()
			c.ready(stays)
			c.churn(120, word) // more than the primary's log keeps
			away.start()
			c.ready(n...)
			stays.crash()
			c.ready(away)
			away.mustDrain()
		})
	}
}

// The primary counts only its own disk, and hears of another's once that is full.
func TestOneBatchDoesNotOutgrowAFollowersDisk(t *testing.T) {
	word := strings.Repeat("x", 100_000)
	c, n := form(t, 2, server.Config{MaxBytes: 64 << 20})
	n[1].withDisk(12 << 20)
	c.ready(n...)
	if c.primary() != n[0] {
		t.Fatal("the primary has moved")
	}
	batch := out(word)
	for len(batch.Tuples) < 70 {
		batch.Tuples = append(batch.Tuples, batch.Tuples[0])
	}
	put := n[0].ask(batch)
	if put.result != nil && put.result.Code == wire.Full {
		return
	}
	put.is("ok")
	c.tick(timeout)
	n[0].crash()
	c.ready(n[1])
	n[1].mustDrain()
}

// mustDrain takes every tuple from the only server. It restarts one that does not answer, once.
func (n *node) mustDrain() {
	c := n.cluster
	c.t.Helper()
	for restarted := false; ; {
		take := n.ask(inp)
		for i := 0; take.result == nil && i < 20*timeout; i++ {
			n.Measured(n.disk.Measure())
			c.tick(1)
		}
		switch {
		case take.result != nil && take.result.Code == wire.NoMatch:
			return
		case take.result != nil && take.result.Code == wire.OK:
			n.ask(wire.Request{Op: wire.OpConfirm, Session: take.request.Session, Sequence: 1})
		case restarted:
			c.t.Fatalf("%d tuples cannot be taken, with %+v", n.Replica(0).State().Tuples(), n.disk.Measure())
		default:
			restarted = true
			n.crash()
			n.start()
			c.tick(5 * timeout)
		}
	}
}

// Until it commits, such an entry counts in the image beside the tuples that it replaces.
func TestACommitThatReplacesABacklogKeepsRoomForACheckpoint(t *testing.T) {
	word := strings.Repeat("x", 110_000)
	for _, test := range []struct{ diskMiB, jobs int }{{12, 10}, {12, 20}, {48, 100}, {48, 130}} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			c, n := form(t, 1, server.Config{MaxBytes: 64 << 20})
			n[0].withDisk(int64(test.diskMiB) << 20)
			c.ready(n...)
			c.fill(out(word))
			for tx := range uint64(6) {
				take, commit := inp, wire.Request{Op: wire.OpCommit, Tx: tx + 1}
				take.Tx, take.Begin, take.TTL, take.Max = tx+1, true, time.Second, test.jobs
				taken := n[0].ask(take).result
				if taken == nil {
					break
				}
				commit.Tuples = slices.Repeat(out(word).Tuples, len(taken.Matches))
				n[0].ask(commit)
				c.tick(3 * timeout)
			}
			n[0].mustDrain()
		})
	}
}

func TestAMemberReturnsWhileANewcomersSnapshotIsUnderWay(t *testing.T) {
	tuning := server.DefaultTuning
	tuning.Retain, tuning.SaveEvery = 1, 1 // whoever misses a write needs a snapshot
	c, n := form(t, 3, server.Config{Tuning: tuning})
	n[0].ask(out("x")).is("ok")
	c.tick(3 * timeout)
	newcomer := c.add(server.Config{})
	c.hold = func(e envelope) bool {
		_, chunk := e.Message.(*wire.Chunk)
		return chunk && e.to == newcomer
	}
	c.tick(timeout)
	n[1].running = false
	c.until("its removal", func() bool { return !n[1].member() })
	n[0].ask(out("y"))
	c.tick(timeout)
	n[1].running = true
	c.tick(2 * timeout)
	c.require(n[1].holder() && !newcomer.member(), "the member is not back, or the newcomer came in with it")

	c.release()
	c.ready(c.nodes[1:]...)
	newcomer.holds("x", "y")
}
