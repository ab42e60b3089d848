package sim

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

// Outcome is what a run did.
type Outcome struct {
	// Digest is a hash of every message that was sent, and of when.
	Digest uint64
	// Marks counts the rare branches that were reached.
	Marks map[string]int
}

// Run runs the scenario of a seed, and returns the first promise that was broken,
// if any. It tells the story to log, which may be nil.
func Run(seed uint64, log io.Writer) (Outcome, error) {
	r := rand.New(rand.NewPCG(seed, 0))
	w := newWorld(randomScenario(r), r, log)
	w.logf("%+v", w.scenario)
	err := w.try(w.run)
	return Outcome{Digest: w.digest.Sum64(), Marks: w.marks}, err
}

// try turns a violation, or a panic of the code under test, into an error.
func (w *world) try(f func()) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case violation:
			err = p.error
		default:
			err = fmt.Errorf("at %v: panic: %v\n%s", w.now, p, debug.Stack())
		}
		for _, m := range w.machines {
			if m.process != nil {
				m.process.exit()
			}
		}
	}()
	f()
	return nil
}

func (w *world) run() {
	storm := &storm{world: w}
	// Some storms start while the nodes are still finding each other.
	early := w.chance(0.25)
	w.boot()
	if !early {
		w.require(time.Minute, w.settled)
	}
	w.net.stormy = true
	if w.limping {
		d := pick(w.rand, w.machines...).disk
		d.slowUntil, d.slowBy = w.now+stormLength, 60*time.Millisecond
	}
	storm.rage()
	w.after(w.between(0, time.Second), storm.rollOut)
	w.oracle.onProposal = storm.ambush
	load, watcher := w.startClients()
	w.runFor(stormLength)

	storm.heal()
	w.runFor(time.Second)
	load.stop = true
	w.require(3*time.Minute, func() error { return errors.Join(w.settled(), storm.buryGhosts(), w.upgraded()) })
	w.require(time.Minute, func() error {
		if load.running > 0 {
			return fmt.Errorf("%d clients are still waiting", load.running)
		}
		return w.idle()
	})

	c := w.addClient(nil, 10*time.Second)
	w.checkWatcher(c, watcher)
	w.drain(c)
	if w.chance(0.3) {
		w.stopManagers()
	}
	load.checkWaiters(w.addClient(nil, time.Minute))
	w.checkCopies(c)
	if err := lincheck.Check(w.oracle.ops, time.Minute); err != nil && !w.oracle.excused {
		w.failf("%v", err)
	}
}

func (w *world) boot() {
	for _, role := range w.roles {
		w.addMachine(role, len(w.roles))
	}
}

func (w *world) startClients() (*workload, *watcher) {
	load := &workload{world: w, forced: map[tupleIn]bool{}}
	pause := pick(w.rand, 20*time.Millisecond, 100*time.Millisecond, 100*time.Millisecond, 600*time.Millisecond)
	for range 2 {
		c := w.addClient(pick(w.rand, nil, nil, pick(w.rand, w.machines...)), pick(w.rand, time.Minute, time.Minute, 2*time.Second))
		load.loop(c, pause, load.mixed)
		load.loop(c, 4*pause, load.mixed)
	}
	for _, m := range w.machines {
		load.loop(w.addClient(m, time.Minute), 120*time.Millisecond, load.read)
	}
	c := w.addClient(nil, time.Minute)
	load.loop(c, time.Second, load.expiring)
	if w.tuning.KeepAnswers > time.Minute { // the answer to a take is the last copy of its tuple
		load.loop(c, time.Second, load.lending)
	}
	watcher := &watcher{client: c}
	watcher.begin()
	return load, watcher
}

// settled returns nil once every node is in, and every bucket where it should be.
func (w *world) settled() error {
	v := w.oracle.latest
	if v == nil {
		return errors.New("there is no cluster")
	}
	for _, m := range w.machines {
		p := m.process
		switch {
		case m.killed:
		case p == nil || p.server == nil || p.paused || w.now < max(m.disk.stuckUntil, m.blindUntil, m.rejectsUntil) || m.disk.ballast > 0:
			return fmt.Errorf("%v is not running in the cluster", m)
		case p.server.View().Version != v.Version || !p.server.Managed():
			return fmt.Errorf("%v is out of touch with the manager", m)
		case p.server.Ready() != nil:
			return fmt.Errorf("%v is not ready: %w", m, p.server.Ready())
		}
	}
	for i := range v.Buckets {
		p := &v.Buckets[i]
		if !p.Settled() || p.ReadOnly || !view.Covers(v.Servers, p.Members) {
			return fmt.Errorf("bucket %d has not settled", i)
		}
	}
	if len(w.net.cuts) > 0 || len(v.Voters)%2 == 0 {
		return errors.New("the network is still cut, or the voters are even")
	}
	return nil
}

func (w *world) upgraded() error {
	if w.oracle.latest == nil || w.oracle.latest.ClusterVersion < view.NewestVersion {
		return errors.New("the cluster's version has not been raised")
	}
	return nil
}

// idle returns nil once nothing is left of the callers that went away.
func (w *world) idle() error {
	for _, m := range w.machines {
		for i := 0; m.process != nil && i < w.settings.Buckets; i++ {
			r := m.process.server.Replica(i)
			waiters, _ := r.Waiting()
			if waiters > 0 || r.State().Transactions() > 0 {
				return fmt.Errorf("%v still has waiters or transactions in bucket %d", m, i)
			}
			var usage budget.Usage
			r.Usage(&usage)
			kept := usage[budget.Log]
			if kept > 8*w.tuning.Retain+2*w.tuning.SaveEvery {
				return fmt.Errorf("%v keeps %d bytes of entries in bucket %d", m, kept, i)
			}
		}
	}
	return w.settled()
}

func (w *world) checkWatcher(c *client, watcher *watcher) {
	w.require(10*time.Second, func() error { return errors.Join(c.noneDelayed(watchedSpace), c.noneDelayed(otherSpace)) })
	w.require(10*time.Second, func() error {
		ids := idsOf(c.must(wire.Request{Op: wire.OpRd, Space: watchedSpace, Template: everything, Max: wire.MaxTuples}))
		if !w.oracle.excused && (watcher.lost || !slices.Equal(ids, watcher.ids)) {
			return fmt.Errorf("the space holds %v, but its events add up to %v", ids, watcher.ids)
		}
		return nil
	})
}

// noneDelayed returns nil once every delay in a space has ended.
func (c *client) noneDelayed(space string) error {
	r := wire.Request{Op: wire.OpCount, Space: space, Template: everything, Modifiers: wire.Modifiers{State: wire.Delayed}}
	if c.modified > 0 && c.must(r).Count > 0 {
		return fmt.Errorf("a delay in %q does not end", space)
	}
	return nil
}

// drain takes all that is left, so that the checker accounts for every tuple.
func (w *world) drain(c *client) {
	for _, space := range []string{watchedSpace, otherSpace} {
		c.must(wire.Request{Op: wire.OpIn, Space: space, Template: everything, Max: wire.MaxTuples})
	}
}

// stopManagers leaves what follows to be done with no manager and no lease.
func (w *world) stopManagers() {
	w.mark("managers stopped")
	for _, m := range w.machines {
		p := m.process
		if p != nil && p.voter != nil {
			p.voter.muted = true
		}
	}
	w.runFor(2 * failureTimeout)
}

func (w *world) checkCopies(c *client) {
	for i := range w.settings.Buckets {
		copies := c.must(wire.Request{Op: wire.OpVerify, Bucket: i}).Digests
		differs := func(other wire.Copy) bool { return other.Sum != copies[0].Sum }
		if len(copies) != len(w.oracle.latest.Buckets[i].Members) || slices.ContainsFunc(copies, differs) {
			w.failf("the copies of bucket %d differ: %v", i, copies)
		}
	}
}
