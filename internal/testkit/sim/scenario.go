package sim

import (
	"math/rand/v2"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/view"
)

const (
	failureTimeout = 500 * time.Millisecond
	// drift is how far a clock's rate may be from true. Two clocks then differ by
	// nearly the tenth that leases allow for.
	drift = 0.045
	// stormLength is how long faults go on for.
	stormLength = 8 * time.Second
)

// scenario is what a seed decides before the run. Each seed leaves out some kinds
// of fault, since a storm of all of them hides what a few would show.
type scenario struct {
	settings view.Settings
	tuning   server.Tuning
	// roles has an element for each of the first nodes.
	roles      []view.Role
	multicast  bool
	background bool
	ordered    bool
	maxBytes   int64
	// diskRoom, if set, is what each disk has for the log.
	diskRoom int64
	// firstVersion is that of the binaries with which the cluster starts.
	firstVersion int
	// modified is the chance that a call has each modifier that goes with it.
	modified float64

	// slowDisk is the longest that a write normally takes, and lag a message.
	slowDisk, lag time.Duration
	// bandwidth, if set, is the bytes a second that each machine can send to the others.
	bandwidth    int
	loss, repeat float64
	// straggle is the chance that a message takes up to a second.
	straggle float64
	faults   []fault
	// calm is the longest time between faults.
	calm time.Duration
	// limping makes one disk slow for the whole storm.
	limping bool
}

func quietScenario(servers, buckets, replicas int) scenario {
	return scenario{
		settings: view.Settings{
			Buckets: buckets, FailureTimeout: failureTimeout, Managers: 3, Consensus: "multipaxos", Replicas: replicas, Expect: servers,
		},
		tuning: server.DefaultTuning, roles: make([]view.Role, servers), maxBytes: 1 << 30, firstVersion: view.NewestVersion,
		slowDisk: time.Millisecond, lag: time.Millisecond,
	}
}

func randomScenario(r *rand.Rand) scenario {
	s := quietScenario(pick(r, 1, 2, 3, 3, 3, 3, 4, 4, 5, 5), pick(r, 1, 1, 2, 3), pick(r, 0, 0, 0, 2, 3))
	if r.IntN(6) == 0 {
		// The managers are apart, so that servers can fail without them.
		for i := range s.roles {
			s.roles[i] = view.Server
		}
		s.roles = append(s.roles[:min(len(s.roles), 3)], pick(r, []view.Role{view.Manager}, []view.Role{view.Manager, view.Manager, view.Manager})...)
		s.settings.Expect = len(s.roles)
	}
	s.settings.Managers = pick(r, 1, 3, 3, 3, 3, 5)
	s.settings.Quorum = pick(r, view.Two, view.Two, view.Two, view.Any, view.Any, view.Previous, view.Configured)
	if r.IntN(6) == 0 {
		s.settings.Servers = max(2, s.settings.Replicas)
	}
	s.tuning = server.Tuning{
		KeepAnswers: pick(r, 3*time.Minute, 3*time.Minute, 1500*time.Millisecond),
		SaveEvery:   pick[int64](r, 200, 2000, 1<<20), ChunkSize: pick(r, 40, 300, 1<<20), HintFrom: 10,
		Retain: pick[int64](r, 600, 3000, 1<<20), CheckpointAfter: pick[int64](r, 16<<10, 128<<10), SegmentSize: 32 << 10,
	}
	s.multicast, s.background, s.ordered = r.IntN(4) == 0, r.IntN(4) == 0, r.IntN(8) == 0
	s.maxBytes = pick[int64](r, 1<<30, 1<<30, 1<<30, 3000)
	s.modified = pick(r, 0, 0.1, 0.3, 0.3)
	if r.IntN(5) == 0 {
		s.firstVersion = view.OldestVersion
		s.settings.Quorum = pick(r, view.Any, view.Any, view.Previous, view.Configured)
	} else {
		// The workload's tuples are tiny. The last release promised nothing on a thin link.
		s.bandwidth = pick(r, 0, 0, 0, 0, 8<<10, 30<<10)
	}
	s.diskRoom = pick[int64](r, 0, 0, 0, 0, 400<<10)
	s.slowDisk = pick(r, 200*time.Microsecond, 5*time.Millisecond, 40*time.Millisecond)
	s.lag = pick(r, 200*time.Microsecond, 3*time.Millisecond, 20*time.Millisecond)
	s.loss, s.repeat, s.straggle = pick(r, 0, 0, 0.01, 0.08), pick(r, 0, 0.05), pick(r, 0, 0.003, 0.03)
	for _, f := range allFaults {
		if r.IntN(5) < 2 {
			s.faults = append(s.faults, f)
		}
	}
	s.calm = pick(r, 400*time.Millisecond, time.Second, 2500*time.Millisecond)
	if r.IntN(10) == 0 {
		// It takes a long calm for a slow member to be noticed.
		s.limping, s.calm = true, stormLength
	}
	return s
}
