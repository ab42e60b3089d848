//go:build unix

package testcluster

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// network is a bridge, to which each node's namespace has a link. The test is on
// the bridge too, so it reaches every node whatever is cut between them.
type network struct {
	number int32
	// rules are those of each node's firewall.
	rules map[*Node][]string
	// megabits is the speed of every link, or zero for no limit.
	megabits int
}

var networks atomic.Int32

// NewNetworked is New for nodes that each have a network namespace, so that links
// can be cut and multicast goes nowhere else. It skips the test if it cannot.
func NewNetworked(t testing.TB, flags ...string) *Cluster {
	t.Helper()
	if notIsolated != "" {
		unable(t, notIsolated)
	}
	c := New(t, append(slices.Clip(flags), "--insecure")...)
	c.network = &network{number: networks.Add(1), rules: map[*Node][]string{}}
	c.must(hub().ip("link add bridge%[1]d address 02:00:00:00:00:01 type bridge mcast_snooping 0\n"+
		"address add %[2]s/24 dev bridge%[1]d\nlink set bridge%[1]d up", c.network.number, c.network.ip(254)))
	c.undo = append(c.undo, func() { c.must(hub().ip("link delete bridge%d", c.network.number)) })
	return c
}

func (nw *network) ip(host int) string {
	return fmt.Sprintf("10.%d.%d.%d", nw.number/256, nw.number%256, host)
}

func (c *Cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// plugIn makes the next node's namespace, and returns it with the node's address.
func (c *Cluster) plugIn() (*namespace, string) {
	c.t.Helper()
	ns, err := newNamespace(unshareNetwork)
	c.must(err)
	c.undo = append(c.undo, ns.close)
	host := len(c.Nodes) + 1
	c.must(hub().ip("link add port%[1]d-%[2]d type veth peer name eth0 netns %[3]d\nlink set port%[1]d-%[2]d master bridge%[1]d up",
		c.network.number, host, ns.thread))
	c.must(ns.ip("address add %s/24 dev eth0\nlink set eth0 up\nlink set lo up", c.network.ip(host)))
	if c.network.megabits != 0 {
		c.shape(ns, host)
	}
	return ns, c.network.ip(host) + ":7654"
}

// ThinLinks limits what each node sends, and what it receives, to so many megabits a
// second. That goes for nodes that are added later too, and for the test's own calls.
func (c *Cluster) ThinLinks(megabits int) {
	c.t.Helper()
	c.network.megabits = megabits
	for i, n := range c.Nodes {
		c.shape(n.home, i+1)
		n.note(fmt.Sprintf("link limit %d Mbit/s", megabits))
	}
}

// WidenLinks lifts the limit of ThinLinks.
func (c *Cluster) WidenLinks() {
	c.t.Helper()
	c.ThinLinks(0)
}

// shape sets the speed of both ends of a node's link.
func (c *Cluster) shape(home *namespace, host int) {
	c.t.Helper()
	queue := "pfifo"
	if c.network.megabits != 0 {
		queue = fmt.Sprintf("tbf rate %dmbit burst 128kb latency 20ms", c.network.megabits)
	}
	c.must(home.tc("qdisc replace dev eth0 root %s", queue))
	c.must(hub().tc("qdisc replace dev port%d-%d root %s", c.network.number, host, queue))
}

// Received returns the bytes that have come over a node's link in all its runs, with
// the packets' headers.
func (c *Cluster) Received(n *Node) (bytes int64) {
	c.t.Helper()
	table, err := os.ReadFile(fmt.Sprintf("/proc/self/task/%d/net/dev", n.home.thread))
	c.must(err)
	_, counters, _ := strings.Cut(string(table), "eth0:")
	_, err = fmt.Sscan(counters, &bytes)
	c.must(err)
	return bytes
}

// Drop silently loses every packet that a node of from sends to a node of to.
func (c *Cluster) Drop(from, to []*Node) {
	c.t.Helper()
	c.block(from, to, "drop")
}

// Reject is Drop by a firewall that resets connections, as if nothing listened.
func (c *Cluster) Reject(from, to []*Node) {
	c.t.Helper()
	c.block(from, to, "meta l4proto tcp reject with tcp reset")
}

func (c *Cluster) block(from, to []*Node, verdict string) {
	c.t.Helper()
	for _, n := range to {
		for _, sender := range from {
			ip, _, _ := net.SplitHostPort(sender.Addr)
			c.network.rules[n] = append(c.network.rules[n], "ip saddr "+ip+" "+verdict)
		}
		c.filter(n)
	}
}

// Cut drops the packets between two groups of nodes, both ways.
func (c *Cluster) Cut(some, others []*Node) {
	c.t.Helper()
	c.Drop(some, others)
	c.Drop(others, some)
}

// Heal ends every cut.
func (c *Cluster) Heal() {
	c.t.Helper()
	for n := range c.network.rules {
		delete(c.network.rules, n)
		c.filter(n)
	}
}

func (c *Cluster) filter(n *Node) {
	c.t.Helper()
	script := "flush ruleset\ntable ip cut {\nchain input {\ntype filter hook input priority 0\n"
	c.must(n.home.run(script+strings.Join(c.network.rules[n], "\n")+"\n}\n}\n", "nft", "-f", "-"))
	n.note("firewall [" + strings.Join(c.network.rules[n], "; ") + "]")
}

// SmallDisk gives a node that has not run a file system of its own, of size
// bytes. It skips the test if it cannot.
func (c *Cluster) SmallDisk(n *Node, size int) {
	c.t.Helper()
	if notIsolated != "" {
		unable(c.t, notIsolated)
	}
	c.must(os.MkdirAll(n.Dir, 0o700))
	unmount, err := mountMemory(n.Dir, size)
	c.must(err)
	c.undo = append(c.undo, unmount)
}
