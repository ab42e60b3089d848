package rpc

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// catalogue answers OpSpaces, and counts the spaces that it has described.
type catalogue struct {
	view      *view.View
	names     []string
	buckets   [][]string
	described atomic.Int64
}

func newCatalogue(spaces, buckets int, place func(*view.View, string) int) *catalogue {
	c := &catalogue{view: view.Genesis(1, view.Settings{Buckets: buckets}, view.Node{ID: 1}), buckets: make([][]string, buckets)}
	for i := range spaces {
		name := fmt.Sprintf("s%06d", i)
		b := place(c.view, name)
		c.names, c.buckets[b] = append(c.names, name), append(c.buckets[b], name)
	}
	return c
}

func (c *catalogue) do(_ context.Context, r *wire.Request) (page wire.Result, _ error) {
	for _, name := range c.buckets[r.Bucket] {
		if name > r.Space && len(page.Spaces) == r.Max {
			page.More = true
			break
		}
		if name > r.Space {
			page.Spaces = append(page.Spaces, wire.Space{Name: name})
		}
	}
	c.described.Add(int64(len(page.Spaces)))
	return page, nil
}

func TestPagesOfSpacesJoinUpHoweverTheNamesAreSpread(t *testing.T) {
	lopsided := func(_ *view.View, name string) int { return strings.Count(name, "7") }
	for _, place := range []func(*view.View, string) int{(*view.View).BucketOf, lopsided} {
		for _, visible := range []func(string) bool{nil, func(name string) bool { return strings.HasSuffix(name, "00") }} {
			for _, size := range []int{0, 1, 100, 1000} {
				c := newCatalogue(1000, 16, place)
				want := slices.DeleteFunc(c.names, func(name string) bool { return visible != nil && !visible(name) })
				if size == 1 {
					want = want[len(want)-10:]
				}
				var got []string
				listing := Listing{After: want[0][:len(want[0])-1], Max: size, Visible: visible}
				for more := true; more; {
					var page []wire.Space
					page, more, _ = listing.Run(t.Context(), c.view, c.do)
					if len(page) == 0 || more && len(page) != size {
						t.Fatalf("a page of %d has %d spaces, and more is %v", size, len(page), more)
					}
					for _, s := range page {
						got, listing.After = append(got, s.Name), s.Name
					}
				}
				if !slices.Equal(got, want) {
					t.Errorf("pages of %d gave %d spaces; want these %d: %.5q", size, len(got), len(want), want)
				}
			}
		}
	}
}

func TestAPageOfSpacesCostsTheSameAmongTenTimesAsMany(t *testing.T) {
	described := func(spaces int) int64 {
		c := newCatalogue(spaces, 256, (*view.View).BucketOf)
		page, _, err := (Listing{Max: 100}).Run(t.Context(), c.view, c.do)
		if len(page) != 100 || err != nil {
			t.Fatalf("got %d spaces, and %v", len(page), err)
		}
		return c.described.Load()
	}
	few, many := described(3000), described(30_000)
	if many > few*3/2 {
		t.Errorf("servers described %d spaces among 3,000, and %d among 30,000", few, many)
	}
}
