package manager_test

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestQuorumSaysHowFewServersMayWrite(t *testing.T) {
	for quorum, fewest := range map[view.Quorum]int{view.Any: 1, view.Two: 2, view.Previous: 2, view.Configured: 3} {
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
			c.settle()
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

func TestQuorumTwoAllowsOneCopyOnlyWhereFewerThanThreeAreMeant(t *testing.T) {
	for name, test := range map[string]struct {
		size     int
		settings view.Settings
		refuses  bool
	}{
		"three servers":           {3, view.Settings{}, true},
		"three copies on five":    {5, view.Settings{Replicas: 3}, true},
		"two servers":             {2, view.Settings{}, false},
		"three copies on two":     {2, view.Settings{Replicas: 3}, false},
		"two copies on three":     {3, view.Settings{Replicas: 2}, false},
		"two servers and a spare": {3, view.Settings{Servers: 2}, false},
	} {
		t.Run(name, func(t *testing.T) {
			test.settings.Quorum = view.Two
			c, n := form(t, test.size, test.settings)
			for _, each := range n[1:] {
				c.require(!c.some(readOnly), "two servers may not write")
				each.running = false
				c.settle()
			}
			c.require(c.every(readOnly) == test.refuses && c.some(readOnly) == test.refuses, "the last server is misjudged")
			for _, v := range c.views {
				for _, p := range v.Buckets {
					c.require(!test.refuses || len(p.Members) != 1 || p.ReadOnly, "a view on the way could write to one disk")
				}
			}

			n[1].running = true
			c.settle()
			c.require(!c.some(readOnly), "writes did not resume")
		})
	}
}

func TestQuorumTwoHoldsWhileAReplacementCopies(t *testing.T) {
	c, n := form(t, 3, view.Settings{Quorum: view.Two})
	n[2].running = false
	c.settle()
	c.edit = neverReady
	c.add()
	c.settle()
	c.require(c.kill(n[2]) == wire.OK, "the kill was refused")
	n[1].running = false
	c.settle()
	n[2].is(view.Killed)
	c.require(c.every(readOnly), "one server may write")
}

func TestAFounderWritesWhileItsFirstNewcomersCopy(t *testing.T) {
	c, _ := form(t, 1, view.Settings{Quorum: view.Two})
	c.edit = neverReady
	c.add()
	c.add()
	c.settle()
	c.require(!c.some(readOnly), "it may not")
}
