//go:build unix && !race

package integration

import (
	"fmt"
	"strings"
	"testing"

	"tuplespace.example/tsd/integration/internal/testcluster"
)

// These run alone, and without the race detector. They keep the default failure timeout,
// at which a starved machine gets nodes removed too.

func TestAnImportOverThinLinksRemovesNobody(t *testing.T) {
	long(t)
	for megabits, megabytes := range map[int]int{100: 60, 10: 8} {
		t.Run(fmt.Sprint(megabits, " megabits"), func(t *testing.T) {
			c := testcluster.NewNetworked(t)
			c.Form(3)
			c.ThinLinks(megabits)
			load := startLoad(t, c.Client())
			importLines(t, c, "big", megabytes)
			load.finish()
			wantNoRemoval(t, c.Settle(), 0)
			wantCount(t, c.Client().Space("big"), 1000*megabytes)
		})
	}
}

func TestANewcomerOverThinLinksGetsLittleMoreThanItsCopy(t *testing.T) {
	long(t)
	const megabytes = 12
	c := testcluster.NewNetworked(t)
	c.Form(3)
	importLines(t, c, "big", megabytes)
	c.ThinLinks(10)
	newcomer := c.Join()
	wantNoRemoval(t, c.Settle(), 0)
	received := c.Received(newcomer)
	t.Logf("it received %d bytes", received)
	if received > megabytes*1_500_000 {
		t.Errorf("that is more than one and a half times %d MB", megabytes)
	}
	c.Verify()
}

// A request that takes seconds to arrive fills its node's link before any entry is made of it.
func TestALargeUploadOverThinLinksRemovesNobody(t *testing.T) {
	long(t)
	c := testcluster.NewNetworked(t)
	nodes := c.Form(3)
	c.ThinLinks(10)
	load := startLoad(t, c.Client())
	// It is refused in the end, so that nothing but the upload loads the links.
	status, _, err := request(nodes[0], "POST", "/v1/spaces/big/out", "", `{"tuples": `+strings.Repeat(" ", 8_000_000))
	if status != 400 || err != nil {
		t.Errorf("got %d, %v", status, err)
	}
	load.finish()
	wantNoRemoval(t, c.Settle(), 0)
}
