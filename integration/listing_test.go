//go:build unix

package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/integration/internal/testcluster"
)

// BenchmarkPageOfSpaces reports what a page of 100 spaces costs a node that has 30,000,
// as a ratio to the cost for one that has 3,000.
func BenchmarkPageOfSpaces(b *testing.B) {
	few, many := withSpaces(b, testcluster.New(b), 3000), withSpaces(b, testcluster.New(b), 30_000)
	var amongFew, amongMany time.Duration
	for range 5 {
		amongFew += costOfPages(b, few)
		amongMany += costOfPages(b, many)
	}
	b.ReportMetric(float64(amongMany)/float64(amongFew), "×few")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkDefaultPageOfSpaces reports what HTTP's default page costs a node that has 30,000
// spaces, as a ratio to the cost of listing them all with tsctl.
func BenchmarkDefaultPageOfSpaces(b *testing.B) {
	c := testcluster.New(b)
	node := withSpaces(b, c, 30_000)
	var page, all time.Duration
	for range 20 {
		start := node.CPU()
		_, reply, err := request(node, "GET", "/v1/spaces", "", "")
		must(b, err)
		middle := node.CPU()
		listing := c.Tsctl("spaces")
		page, all = page+middle-start, all+node.CPU()-middle
		if !strings.Contains(reply, spaceNumbered(9999)) || !strings.Contains(listing, spaceNumbered(29_999)) {
			b.Fatalf("the page has %d bytes, and the listing %d", len(reply), len(listing))
		}
	}
	b.ReportMetric(float64(page)/float64(all), "×tsctl")
	b.ReportMetric(0, "ns/op")
}

func spaceNumbered(i int) string { return fmt.Sprintf("s%05d", i) }

// withSpaces forms c of one node, and gives it n spaces.
func withSpaces(b *testing.B, c *testcluster.Cluster, n int) *testcluster.Node {
	node, cl := c.Form(1)[0], c.Client()
	var writers errgroup.Group
	writers.SetLimit(256)
	for i := range n {
		writers.Go(func() error { return cl.Space(spaceNumbered(i)).Out(bounded(b), i) })
	}
	must(b, writers.Wait())
	return node
}

// costOfPages returns the node's processor time for 200 pages.
func costOfPages(b *testing.B, node *testcluster.Node) time.Duration {
	before := node.CPU()
	for i := range 200 {
		resp, err := http.Get("http://" + node.Addr + "/v1/spaces?max=100&after=" + spaceNumbered(10*i))
		must(b, err)
		var page struct{ Spaces []struct{ Name string } }
		must(b, json.NewDecoder(resp.Body).Decode(&page))
		must(b, resp.Body.Close())
		if len(page.Spaces) != 100 || page.Spaces[0].Name != spaceNumbered(10*i+1) {
			b.Fatalf("after %s came %v", spaceNumbered(10*i), page.Spaces)
		}
	}
	return node.CPU() - before
}
