package server_test

import (
	"fmt"
	"testing"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Each bucket times an entry of its own, so one stall is timed once in each tick that it lasts.
func TestOneStallUnderSeveralBucketsRemovesNobody(t *testing.T) {
	c, n := formWithBuckets(t, 16, 3, server.Config{})
	c.tick(5 * timeout)
	v := c.machine.View()
	var puts []wire.Request
	seen := map[int]bool{}
	for i := 0; len(puts) < 2; i++ {
		put := out("x")
		put.Space = fmt.Sprint("queue", i)
		b := put.BucketIn(v)
		if v.Buckets[b].Primary == n[0].id && !seen[b] {
			seen[b], puts = true, append(puts, put)
		}
	}
	n[2].diskTicks = 4
	for _, put := range puts {
		n[0].ask(put)
		n[2].diskTicks = 0 // only the write in progress is late
		c.tick(1)
	}
	c.tick(4)
	for range 10 {
		c.tick(3 * timeout / 2)
		c.require(c.machine.View().Number == v.Number, "a member whose every write has been quick since was removed")
		n[0].ask(puts[0]).is("ok")
	}
}
