// Package sim runs whole clusters in one goroutine, on a simulated network, disks
// and clocks. It is a second shell around the code that ships: the server with its
// replicas, store and disk log, the manager on multi-Paxos, discovery, and the
// client's retry logic.
//
// A seed decides the cluster, its work and its faults, and replays byte for byte.
// Run checks the promises under those faults, heals them, and requires progress.
package sim

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/cespare/xxhash/v2"

	"tuplespace.example/tsd/internal/protocol/view"
)

// world is the simulated time, and all that lives in it.
type world struct {
	scenario
	rand  *rand.Rand
	now   time.Duration
	queue events
	count uint64

	net      network
	frames   framer
	machines []*machine
	byID     map[view.NodeID]*machine
	clients  []*client
	oracle   oracle

	digest *xxhash.Digest
	marks  map[string]int
	log    io.Writer
}

// violation is a broken promise. It unwinds the simulation as a panic.
type violation struct{ error }

func newWorld(s scenario, r *rand.Rand, log io.Writer) *world {
	w := &world{scenario: s, rand: r, byID: map[view.NodeID]*machine{}, digest: xxhash.New(), marks: map[string]int{}, log: log}
	w.net = network{world: w, lastArrival: map[[2]site]time.Duration{}}
	w.frames = framer{world: w, views: map[viewAt]frame{}}
	w.oracle = oracle{world: w, delays: map[string]delay{}, upgraded: map[view.NodeID]bool{}}
	return w
}

func (w *world) failf(format string, args ...any) {
	panic(violation{fmt.Errorf("at %v: %s", w.now, fmt.Sprintf(format, args...))})
}

func (w *world) mark(branch string) { w.marks[branch]++ }

func (w *world) logf(format string, args ...any) {
	if w.log != nil {
		fmt.Fprintf(w.log, "%10.4f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// trace adds bytes, and the time, to the digest of the run.
func (w *world) trace(b []byte) {
	var now [8]byte
	binary.LittleEndian.PutUint64(now[:], uint64(w.now))
	_, _ = w.digest.Write(now[:]) // it never fails
	_, _ = w.digest.Write(b)
}

func (w *world) chance(p float64) bool { return p > 0 && w.rand.Float64() < p }

func (w *world) between(lo, hi time.Duration) time.Duration {
	return lo + time.Duration(w.rand.Int64N(int64(hi-lo)+1))
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (w *world) after(d time.Duration, f func()) {
	w.count++
	w.queue.push(event{at: w.now + d, order: w.count, run: f})
}

// runFor lets time pass.
func (w *world) runFor(d time.Duration) {
	end := w.now + d
	for len(w.queue) > 0 && w.queue[0].at <= end {
		e := w.queue.pop()
		w.now = e.at
		e.run()
	}
	w.now = end
}

// require lets time pass until check has no complaint, which must be within limit.
func (w *world) require(limit time.Duration, check func() error) {
	for end := w.now + limit; ; w.runFor(10 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if w.now >= end {
			w.failf("no progress for %v: %v", limit, err)
		}
	}
}
