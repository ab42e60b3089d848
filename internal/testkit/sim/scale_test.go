package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

// grow runs a quiet cluster of so many servers, and then adds one. It returns the
// messages between replicas for each write, and the share of the tuples that moved.
func grow(t *testing.T, servers int) (messages, moved float64) {
	const writes, buckets, replicas = 2048, 256, 3
	w := newWorld(quietScenario(servers, buckets, replicas), rand.New(rand.NewPCG(1, 0)), nil)
	err := w.try(func() {
		w.boot()
		w.require(time.Minute, w.settled)
		c := w.addClient(nil, time.Minute)
		w.runFor(time.Second)
		before := w.net.replication
		for i := range writes {
			c.start(wire.Request{Op: wire.OpOut, Space: fmt.Sprint("space", i), Tuples: []wire.Put{{Tuple: tuple(0, int64(i))}}}, func(lincheck.Op) {})
			w.runFor(time.Millisecond)
		}
		w.runFor(time.Second)
		messages = float64(w.net.replication-before) / writes

		old := w.oracle.latest
		newcomer := w.addMachine(view.Both, 0)
		w.require(time.Minute, w.settled)
		stored := 0
		for i, p := range w.oracle.latest.Buckets {
			tuples := w.byID[p.Primary].process.server.Replica(i).State().Tuples()
			stored += tuples
			for _, id := range view.Without(p.Members, old.Buckets[i].Members) {
				moved += float64(tuples) / (writes * replicas)
				if id != newcomer.id {
					w.failf("bucket %d moved to an old server", i)
				}
			}
		}
		if stored != writes {
			w.failf("%d of %d tuples are stored", stored, writes)
		}
		var copies []int
		for _, m := range w.machines {
			copies = append(copies, len(slices.DeleteFunc(slices.Clone(w.oracle.latest.Buckets), func(p view.Placement) bool {
				return !slices.Contains(p.Members, m.id)
			})))
		}
		if slices.Max(copies)-slices.Min(copies) > 1 {
			w.failf("the copies are uneven: %v", copies)
		}
	})
	if err != nil {
		t.Fatalf("%d servers: %v", servers, err)
	}
	return messages, moved
}

func TestAHundredServersCostAWriteNoMoreThanFive(t *testing.T) {
	var fewest float64
	for _, servers := range []int{4, 19, 99} {
		if servers > 20 && testing.Short() {
			break
		}
		messages, moved := grow(t, servers)
		share := 1 / float64(servers+1)
		t.Logf("%3d servers: %.2f messages a write; one more moves %.2f%% of the data, and 1/N is %.2f%%", servers, messages, 100*moved, 100*share)
		if fewest == 0 {
			fewest = messages
		}
		if messages > 1.05*fewest {
			t.Errorf("a write takes %.2f messages among %d servers, and %.2f among few", messages, servers, fewest)
		}
		if moved < 0.7*share || moved > 1.3*share {
			t.Errorf("an arrival among %d servers moves %.2f%% of the data", servers, 100*moved)
		}
	}
}
