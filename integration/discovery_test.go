//go:build unix

package integration

import (
	"path/filepath"
	"strings"
	"testing"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

func TestFiveNodesInTwoHalvesBecomeOneClusterWhenTheCutHeals(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.NewNetworked(t, "--discover=five", "--expect=5")
	for range 5 {
		c.Add()
	}
	c.Cut(c.Nodes[:2], c.Nodes[2:])
	for _, n := range c.Nodes {
		n.Start()
	}
	c.Nodes[0].AwaitLog("2 of the expected 5")
	c.Nodes[2].AwaitLog("3 of the expected 5")
	for _, n := range c.Nodes {
		s, err := n.Status()
		if s.Cluster != "" || err != nil {
			t.Fatalf("with half of the nodes, %s is in cluster %q, %v", n, s.Cluster, err)
		}
	}

	c.Heal()
	c.Settle()
	load := startLoad(t, c.Client())
	c.Add().Start() // a formed cluster absorbs a fresh node
	c.Verify()
	load.finish()
}

func TestTwoClustersOfOneNameReportTheClashAndMergeOnlyByHand(t *testing.T) {
	t.Parallel()
	c := testcluster.NewNetworked(t, "--discover=twins", "--expect=1")
	a, b := c.Add(), c.Add()
	c.Cut(only(a), only(b))
	for i, n := range c.Nodes {
		n.Start()
		c.Settle(n)
		c.Tsctl("out", []string{"a", "b"}[i], "--server", n.Addr)
	}
	c.Heal()
	a.Await("the clash", func(s adminapi.Status) bool { return strings.Contains(s.Clash, b.Addr) })
	b.Await("the clash", func(s adminapi.Status) bool { return strings.Contains(s.Clash, a.Addr) })

	backup := filepath.Join(t.TempDir(), "b.backup")
	c.Tsctl("backup", backup, "--server", b.Addr)
	c.Tsctl("restore", backup, "--merge", "--server", a.Addr)
	wantTuples(t, c.Client(a).Space("default"), `("a") ("b")`)
	wantTuples(t, c.Client(b).Space("default"), `("b")`)
	c.Settle(a)
	c.Settle(b)
}
