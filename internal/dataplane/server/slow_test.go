package server_test

import (
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

// write keeps the primary busy for some ticks.
func (c *cluster) write(ticks int) {
	for range ticks {
		c.primary().ask(out("x"))
		c.tick(1)
	}
}

func TestMemberWithASlowDiskIsRemovedUntilItsDiskRecovers(t *testing.T) {
	for _, victim := range []int{0, 2} {
		c, n := form(t, 3, server.Config{})
		slow := n[victim]
		slow.diskTicks = 1
		c.write(7 * timeout)
		c.require(!slow.member(), "it is still a member")
		var status adminapi.Status
		n[1].Describe(&status)
		i := slices.IndexFunc(status.Nodes, func(d adminapi.Node) bool { return d.Trouble != "" })
		if i < 0 || status.Nodes[i].ID != slow.id {
			t.Errorf("the status is %+v", status.Nodes)
		}

		number := c.machine.View().Number
		c.write(30 * timeout)
		c.require(c.machine.View().Number == number, "the view flaps")
		slow.diskTicks = 0
		c.ready(n...)
	}
}

func TestSlowMemberReturnsOnceTheOthersAreAsSlow(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	n[2].diskTicks = 1
	c.write(7 * timeout)
	c.require(!n[2].member(), "it is still a member")
	n[0].diskTicks, n[1].diskTicks = 1, 1
	c.write(30 * timeout)
	c.require(n[2].member(), "it is held to a pace that nobody keeps")
}

func TestNobodyIsRemovedWhenMostAreSlow(t *testing.T) {
	for _, slow := range []int{2, 3} {
		c, n := form(t, 3, server.Config{})
		for _, n := range n[:slow] {
			n.diskTicks = 1
		}
		number := c.machine.View().Number
		c.write(20 * timeout)
		c.require(c.machine.View().Number == number, "the view changed")
	}
}

// A write that takes under two timeouts is not stuck. With two entries in flight each
// waits for two such writes, so a busy bucket is timed less often than that.
func TestMemberWhoseDiskIsAlmostStuckIsRemoved(t *testing.T) {
	for _, ticks := range []int{5, 9, 11, 15, 19, 25} {
		for _, victim := range []int{0, 2} {
			c, n := form(t, 3, server.Config{})
			slow := n[victim]
			slow.diskTicks = ticks
			removed := false
			for i := 0; i < 20*timeout && !removed; i++ {
				c.write(1)
				removed = !slow.member()
			}
			if !removed {
				t.Errorf("server %d takes %d ticks over a write, and is still a member after 20 timeouts", victim, ticks)
			}
		}
	}
}

func TestOneStallOfADiskRemovesNobody(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	number := c.machine.View().Number
	c.write(timeout)
	n[2].diskTicks = 15
	c.write(1)
	n[2].diskTicks = 0
	c.tick(20 * timeout)
	c.require(c.machine.View().Number == number, "the view changed")
}

// named returns what a node's status and metrics say of a slow member.
func (n *node) named(slow *node) (trouble string, counted bool) {
	var status adminapi.Status
	var stats adminapi.Stats
	n.Describe(&status)
	n.Count(&stats)
	i := slices.IndexFunc(status.Nodes, func(d adminapi.Node) bool { return d.ID == slow.id })
	_, counted = stats.Slow[slow.cfg.Addr]
	return status.Nodes[i].Trouble, counted
}

func TestSlowMemberThatCannotBeSparedIsNamedByEveryNode(t *testing.T) {
	for _, victim := range []int{0, 1} {
		c, n := form(t, 2, server.Config{})
		slow, number := n[victim], c.machine.View().Number
		slow.diskTicks = 1
		c.write(7 * timeout)
		c.require(c.machine.View().Number == number, "the view changed")
		for _, witness := range append(n, c.boss) {
			trouble, counted := witness.named(slow)
			if !strings.Contains(trouble, "holds writes up") || !counted {
				t.Errorf("node %d says %q, and its metric is %v", witness.id, trouble, counted)
			}
			trouble, counted = witness.named(n[1-victim])
			c.require(trouble == "" && !counted, "the quick member is named")
		}

		slow.diskTicks = 0
		c.write(2 * timeout)
		trouble, counted := c.boss.named(slow)
		c.require(trouble == "" && !counted, "it is still named")
	}
}
