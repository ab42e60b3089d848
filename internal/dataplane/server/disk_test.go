package server_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

func TestFailedWriteIsNeverAcknowledged(t *testing.T) {
	for _, kind := range []memfs.Kind{memfs.OpWrite, memfs.OpSync} {
		t.Run(string(kind), func(t *testing.T) {
			c, n := form(t, 2, server.Config{})
			a, b := n[0], n[1]
			b.fs.SetHook(func(op memfs.Op) error {
				if op.Kind != kind {
					return nil
				}
				b.fs.SetHook(nil) // another try would seem to work
				return syscall.EIO
			})
			put := a.ask(out("x"))
			c.require(errors.Is(b.diskErr, syscall.EIO), "the failure was not reported")
			a.ask(out("y"))
			c.tick(timeout)
			put.is("unanswered")

			c.ready(a)
			put.is("ok")
		})
	}
}

func TestPowerCutLosesNothingAcknowledged(t *testing.T) {
	eager := server.DefaultTuning
	eager.CheckpointAfter, eager.SaveEvery, eager.ChunkSize = 1, 1, 16
	for name, tuning := range map[string]server.Tuning{"from the log": server.DefaultTuning, "from a checkpoint": eager} {
		t.Run(name, func(t *testing.T) {
			c, n := form(t, 2, server.Config{Tuning: tuning})
			for _, w := range []string{"x", "y", "z"} {
				n[0].ask(out(w)).is("ok")
			}
			take := n[0].ask(inp)
			take.is("x")
			n[0].crash()
			n[1].crash()

			n[1].start()
			c.ready(n[1])
			n[1].ask(take.request).is("x")
			n[1].holds("y", "z")
		})
	}
}

func TestUncleanBackgroundStopNeverLeavesTheOnlyCopy(t *testing.T) {
	c, n := form(t, 2, server.Config{Background: true})
	a, b := n[0], n[1]
	a.ask(out("x")).is("ok")
	a.crash()
	b.shutDown()
	c.tick(timeout)

	// The doubt outlasts an incarnation that stops cleanly before it is admitted.
	a.start()
	a.shutDown()
	c.lose()
	a.start()
	a.holds()
	c.tick(5 * timeout)
	a.ask(rdp).is("retry")

	b.start()
	c.ready(n...)
	a.holds("x")
}

func TestCleanBackgroundStopLeavesACopyThatWillDo(t *testing.T) {
	c, n := form(t, 2, server.Config{Background: true})
	n[0].ask(out("x")).is("ok")
	n[0].crash()
	n[1].shutDown()

	n[1].start()
	c.ready(n[1])
	n[1].ask(rdp).is("x")
}

func TestEmptiedDirectoryIsAStrangerAtTheOldAddress(t *testing.T) {
	c, n := form(t, 1, server.Config{})
	n[0].ask(out("x")).is("ok")
	n[0].crash()
	stranger := c.add(n[0].cfg)
	c.tick(5 * timeout)

	c.require(!stranger.member(), "the stranger is a member")
	stranger.ask(rdp).is("retry")
}

func TestDirectoryFromAnOldCopyIsNoHolder(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	a, b := n[0], n[1]
	old := b.fs.Clone()
	n[2].crash()
	c.ready(a, b)
	a.ask(out("x")).is("ok")
	a.crash()
	b.crash()

	b.fs = old
	b.start()
	c.tick(5 * timeout)
	b.ask(rdp).is("retry")

	a.start()
	c.ready(a, b)
	b.holds("x")
}

// rot spoils the start of each segment of a node's log.
func (n *node) rot() {
	c := n.cluster
	names, err := n.fs.List(n.dir.LogPath())
	c.check(err)
	for _, name := range names {
		if strings.HasPrefix(name, "segment") {
			f, err := n.fs.Open(n.dir.LogPath()+"/"+name, vfs.Write)
			c.check(err)
			_, err = f.WriteAt([]byte("rot"), 20)
			c.check(errors.Join(err, f.Sync(), f.Close()))
		}
	}
}

func TestDamagedLogIsRepairedFromAPeer(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	a := n[0]
	a.ask(out("x")).is("ok")
	a.shutDown()
	a.rot()
	a.start()
	c.require(a.Damage() != nil, "the damage was not noticed")
	c.ready(n...)

	a.crash()
	a.start()
	a.holds("x")
}

func TestDamagedLastCopyStopsTheNodeAndIsLeftInPlace(t *testing.T) {
	c, n := form(t, 1, server.Config{})
	a := n[0]
	a.ask(out("x")).is("ok")
	a.shutDown()
	a.rot()
	for range 2 {
		a.start()
		c.until("its end", func() bool { return a.ExitReason() != nil })
		if err := a.ExitReason(); !strings.Contains(err.Error(), "segment") {
			t.Fatalf("the file is not named: %v", err)
		}
		a.ask(rdp).is("retry")
		a.shutDown()
	}
}
