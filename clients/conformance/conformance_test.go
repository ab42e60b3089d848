// Package conformance_test runs the cases that README.md describes.
package conformance_test

import (
	"crypto/rand"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"tuplespace.example/tsd/clients/internal/clienttest"
)

const (
	// The one case of failoverFile has the step that kills a node.
	failoverFile = "cases/failover.json"
	// The cases of mixedFile run with a peer of each language.
	mixedFile = "cases/mixed.json"
)

func TestMain(m *testing.M) { clienttest.Main(m) }

// The languages share one cluster and one kill. They run side by side, but not as
// parallel tests, which might wait for a turn while the others wait for them.
func TestEveryClientPassesTheCasesThroughTheKillOfANode(t *testing.T) {
	t.Parallel()
	cluster := clienttest.StartCluster(t)
	var unready, running sync.WaitGroup
	unready.Add(len(languages))
	kill := sync.OnceFunc(func() {
		unready.Wait()
		cluster.KillVictim()
	})
	for _, l := range languages {
		running.Go(func() {
			ready := sync.OnceFunc(unready.Done)
			defer ready()
			t.Run(l.name, func(t *testing.T) {
				main, peer := l.newDriver(t, cluster.Addrs), l.newDriver(t, cluster.Addrs)
				runFailover(t, cluster, l, main, peer, func() {
					ready()
					kill()
				})
				ready()
				runCases(t, main, peer)
				runMixedCases(t, cluster, l, main)
			})
		})
	}
	running.Wait()
}

func runFailover(t *testing.T, cluster *clienttest.Cluster, l language, main, peer *driver, kill func()) {
	forEachCase(t, failoverFile, func(t *testing.T, steps []object) {
		s := newScript(t, cluster.SpaceOnVictim(t, l.name), main, peer)
		s.kill = func() {
			clienttest.Await(t, "the peer's take to wait", func() bool { return cluster.Describe(t, s.space).Waiters > 0 })
			kill()
		}
		s.run(steps)
	})
}

func runCases(t *testing.T, main, peer *driver) {
	for _, file := range must(filepath.Glob("cases/*.json")) {
		if file != failoverFile && file != mixedFile {
			forEachCase(t, file, func(t *testing.T, steps []object) { newScript(t, newSpace(), main, peer).run(steps) })
		}
	}
}

func runMixedCases(t *testing.T, cluster *clienttest.Cluster, l language, main *driver) {
	at := slices.IndexFunc(languages, func(other language) bool { return other.name == l.name })
	others := slices.Concat(languages[at+1:], languages[:at])
	if testing.Short() {
		others = others[:1] // Each language still plays both parts.
	}
	for _, other := range others {
		t.Run("with "+other.name, func(t *testing.T) {
			peer := other.newDriver(t, cluster.Addrs)
			forEachCase(t, mixedFile, func(t *testing.T, steps []object) { newScript(t, newSpace(), main, peer).run(steps) })
		})
	}
}

func forEachCase(t *testing.T, file string, run func(*testing.T, []object)) {
	cases := readCases(t, file)
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		t.Run(name, func(t *testing.T) { run(t, cases[name]) })
	}
}

// newSpace returns an unused name, with characters that a URL must escape.
func newSpace() string { return "é ?%/" + rand.Text() }
