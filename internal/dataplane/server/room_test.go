package server_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/storage/vfs"
)

// withDisk gives a node a disk of some size, and fails the test if it overflows.
func (n *node) withDisk(size int64) {
	n.cfg.FreeDisk = func() int64 {
		free := size
		names, _ := n.fs.List(n.dir.LogPath())
		for _, name := range names {
			f, err := n.fs.Open(filepath.Join(n.dir.LogPath(), name), vfs.Read)
			n.cluster.check(err)
			used, err := f.Size()
			n.cluster.check(errors.Join(err, f.Close()))
			free -= used
		}
		if free < 0 {
			n.cluster.t.Fatalf("the disk of %s has overflowed by %d bytes", n.cfg.Addr, -free)
		}
		return free
	}
	n.shutDown()
	n.start()
}

// fill adds large tuples until one is refused, and returns how many were not.
func (c *cluster) fill(tuple wire.Request) (added int) {
	for ; added < 1000; added++ {
		put := c.primary().ask(tuple)
		if put.result == nil || put.result.Code != wire.OK {
			put.is("full")
			return added
		}
	}
	c.t.Fatal("there was no limit")
	return 0
}

// drain takes tuples as a client does, confirming each answer.
func (c *cluster) drain(tuples int, want string) {
	for range tuples {
		take := c.primary().ask(inp)
		take.is(want)
		c.primary().ask(wire.Request{Op: wire.OpConfirm, Session: take.request.Session, Sequence: 1})
	}
}

func TestAFullDiskRefusesOutAndLetsTheBacklogDrain(t *testing.T) {
	word := strings.Repeat("x", 100_000)
	for _, small := range []int{0, 1} {
		c, n := form(t, 2, server.Config{MaxBytes: 1 << 30})
		n[small].withDisk(12 << 20)
		c.ready(n...)
		for range 3 {
			added := c.fill(out(word))
			var status adminapi.Status
			c.primary().Describe(&status)
			if added < 20 || !slices.ContainsFunc(status.Nodes, func(d adminapi.Node) bool { return strings.Contains(d.Trouble, "disk is full") }) {
				t.Fatalf("%d tuples fitted, and the status is %+v", added, status.Nodes)
			}
			n[small].crash()
			n[small].start()
			c.ready(n...)
			c.drain(added, word)
			c.primary().ask(inp).is("no_match")
		}
	}
}

func TestANodeWhoseDiskOthersFillWaitsAndRecovers(t *testing.T) {
	c, n := form(t, 1, server.Config{})
	n[0].ask(out("x")).is("ok")
	n[0].Measured(server.DiskUse{})
	n[0].ask(out("y"))
	take := n[0].ask(inp)
	c.tick(4 * timeout)
	take.is("unanswered")
	if err := n[0].Ready(); err == nil || !strings.Contains(err.Error(), "room on its disk") {
		t.Errorf("it says %v", err)
	}
	n[0].Measured(n[0].disk.Measure())
	c.ready(n...)
	n[0].ask(out("z")).is("ok")
}

func TestNothingIsAcknowledgedAheadOfADiskThatHasNoRoomForIt(t *testing.T) {
	c, n := form(t, 1, server.Config{Background: true})
	n[0].ask(out("x")).is("ok")
	n[0].Measured(server.DiskUse{})
	take := n[0].ask(inp)
	take.is("unanswered")
	n[0].Measured(n[0].disk.Measure())
	c.tick(1)
	take.is("x")
}

func TestAStopWritesWhatWasAcknowledgedBeforeOthersFilledTheDisk(t *testing.T) {
	c, n := form(t, 1, server.Config{Background: true})
	n[0].ask(out("x")).is("ok")
	n[0].Measured(server.DiskUse{})
	n[0].shutDown()
	n[0].start()
	c.ready(n...)
	n[0].holds("x")
}

func TestDataOverTheLimitOpensWholeAndDrains(t *testing.T) {
	c, n := form(t, 1, server.Config{})
	word := strings.Repeat("x", 100_000)
	added := c.fill(out(word))
	n[0].shutDown()
	n[0].cfg.MaxBytes = 1 << 10
	n[0].start()
	c.ready(n...)
	n[0].ask(out("y")).is("full")
	c.drain(added, word)
	n[0].ask(out("y")).is("ok")
}

func TestHistoriesAreShortenedOnlyWhenThereIsNoRoomForThem(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	n[1].withDisk(12 << 20)
	c.ready(n...)
	watch := wire.Request{Op: wire.OpWatch, Template: inp.Template, Begin: true}
	watch.Position = c.primary().ask(watch).result.Position
	watch.Begin = false
	word := strings.Repeat("x", 100_000)
	for i := range 40 {
		if i == 5 {
			c.primary().ask(watch).is(word)
		}
		c.primary().ask(out(word)).is("ok")
		c.drain(1, word)
		c.tick(1)
	}
	c.primary().ask(watch).is("behind")
}

func TestShortQueuesOfLargeJobsDoNotOverflowASmallDisk(t *testing.T) {
	word := strings.Repeat("x", 100_000)
	c, n := formWithBuckets(t, 16, 1, server.Config{MaxBytes: 1 << 30})
	n[0].withDisk(12 << 20)
	c.ready(n...)
	for i := range uint64(400) {
		put, take := out(word), inp
		put.Space = fmt.Sprint("queue", i%8)
		take.Space, take.Tx, take.Begin, take.TTL = put.Space, i+1, true, time.Hour
		n[0].ask(put).is("ok")
		n[0].ask(take).is(word)
		n[0].ask(wire.Request{Op: wire.OpCommit, Space: put.Space, Tx: take.Tx}).is("ok")
		if i%20 == 0 {
			c.tick(1)
		}
	}
}
