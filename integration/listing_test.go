//go:build unix

package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/integration/internal/testcluster"
)

// BenchmarkPageOfSpaces reports what a page of 100 spaces costs a node that has 30,000,
// as a ratio to the cost for one that has 3,000.
func BenchmarkPageOfSpaces(b *testing.B) {
	few, many := nodeWithSpaces(b, 3000), nodeWithSpaces(b, 30_000)
	var amongFew, amongMany time.Duration
	for range 5 {
		amongFew += costOfPages(b, few)
		amongMany += costOfPages(b, many)
	}
	b.ReportMetric(float64(amongMany)/float64(amongFew), "×few")
	b.ReportMetric(0, "ns/op")
}

func spaceNumbered(i int) string { return fmt.Sprintf("s%05d", i) }

func nodeWithSpaces(b *testing.B, n int) *testcluster.Node {
	c := testcluster.New(b)
	node, cl := c.Form(1)[0], c.Client()
	var writers errgroup.Group
	writers.SetLimit(256)
	for i := range n {
		writers.Go(func() error { return cl.Space(spaceNumbered(i)).Out(bounded(b), i) })
	}
	must(b, writers.Wait())
	return node
}

// costOfPages returns the node's processor time for 1,000 pages.
func costOfPages(b *testing.B, node *testcluster.Node) time.Duration {
	before := node.CPU()
	for i := range 1000 {
		resp, err := http.Get("http://" + node.Addr + "/v1/spaces?max=100&after=" + spaceNumbered(2*i))
		must(b, err)
		var page struct{ Spaces []struct{ Name string } }
		must(b, json.NewDecoder(resp.Body).Decode(&page))
		must(b, resp.Body.Close())
		if len(page.Spaces) != 100 || page.Spaces[0].Name != spaceNumbered(2*i+1) {
			b.Fatalf("after %s came %v", spaceNumbered(2*i), page.Spaces)
		}
	}
	return node.CPU() - before
}
