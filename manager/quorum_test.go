package manager_test

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestQuorumSaysHowFewServersMayWrite(t *testing.T) {
	for quorum, fewest := range map[view.Quorum]int{view.Any: 1, view.Previous: 2, view.Configured: 3} {
		t.Run(quorum.String(), func(t *testing.T) {
			c, n := form(t, 5, view.Settings{Quorum: quorum})
			for left := 4; left > 0; left-- {
				n[left].running = false
				c.settle()
				if c.some(readOnly) != (left < fewest) || c.some(readOnly) != c.every(readOnly) {
					t.Fatalf("with %d servers left: %+v", left, c.view().Buckets)
				}
			}

			for _, each := range n[:fewest] {
				each.running = true
			}
			c.settle()
			c.require(!c.some(readOnly), "writes did not resume")
		})
	}
}

func TestPreviousQuorumRefusesASuddenMinority(t *testing.T) {
	c, n := form(t, 5, view.Settings{Quorum: view.Previous})
	for _, each := range n[2:] {
		each.running = false
	}
	c.settle()
	c.require(c.every(readOnly), "two of five may write")
}

func TestKilledServersDoNotCountTowardsAQuorum(t *testing.T) {
	for _, quorum := range []view.Quorum{view.Previous, view.Configured} {
		t.Run(quorum.String(), func(t *testing.T) {
			c, n := form(t, 2, view.Settings{Quorum: quorum})
			n[1].running = false
			c.settle()
			c.require(c.every(readOnly), "one of two may write")

			c.require(c.kill(n[1]) == wire.OK, "the kill was refused")
			c.require(!c.some(readOnly), "writes did not resume")
		})
	}
}

func TestPlannedMoveIsNoLossOfQuorum(t *testing.T) {
	c, n := form(t, 1, view.Settings{Quorum: view.Previous, Replicas: 1})
	b := c.add()
	b.edit = neverActivated
	moved := func(p view.Placement) bool { return p.Primary == b.id }
	c.until("a move", func() bool { return c.some(moved) })

	n[0].running = false
	c.settle()
	c.require(!c.some(func(p view.Placement) bool { return moved(p) && p.ReadOnly }), "a bucket misses the server that it left")
}

func TestWriterThatReturnsAsASpareRestoresThePreviousQuorum(t *testing.T) {
	c, n := form(t, 3, view.Settings{Quorum: view.Previous, Servers: 2})
	n[1].running = false
	c.settle()
	c.require(c.every(readOnly), "one of two may write")

	n[1].running = true
	c.settle()
	n[1].is(view.Spare)
	c.require(!c.some(readOnly), "every node is up, and writes are refused")
}
