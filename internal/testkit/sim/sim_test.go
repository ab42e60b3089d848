package sim

import (
	"flag"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

const fixedSeeds, shortSeeds = 1500, 300

var (
	first  = flag.Uint64("first", 1, "the first seed to run")
	seeds  = flag.Uint64("seeds", fixedSeeds, "how many seeds to run")
	most   = flag.Uint64("failures", 10, "how many failures to stop after")
	replay = flag.Uint64("seed", 0, "the one seed to replay, telling its story")
)

// rareBranches must each be reached by the fixed seeds, or they prove too little.
var rareBranches = []string{
	"append does not fit", "blackout", "blocker removed", "bucket waits for a holder",
	"checkpoint finished", "damaged log", "decision in doubt", "disk call failed",
	"disk emptied", "every holder lost its tail", "fence waited out", "follower read without a lease",
	"handed over", "holder is suspect", "holder lost its copy", "join abandoned",
	"kill refused", "killed node exits", "learner fell behind the log", "lease for an unknown view",
	"lease ran out", "managers stopped", "old copy dropped", "ordered read",
	"outcome: full", "outcome: unknown_outcome", "park timed out", "parked",
	"paxos: installed a snapshot", "paxos: recovered a change of voters", "paxos: recovered a value", "paxos: refused a lower ballot",
	"paxos: took over", "primary adopts another's log", "snapshot sent", "snapshot started again",
	"tuple expired", "uncommitted tail cut", "view change interrupted", "watcher fell behind",
	"index built on a hint", "consensus write failed", "dropped node is asked to read", "delayed tuple watched",
	"transaction ended by force", "version raised", "binary rolled back",
	"removed on a refusal", "living node refuses", "slow member removed", "disk filled", "lease extended",
	"write to a lone member", "doomed holder fails", "learner joins while another copies", "settings amended", "take put back",
	"long message on a thin link", "snapshot goes on in a new view",
}

func TestPromisesHoldUnderFaults(t *testing.T) {
	if *replay != 0 {
		if _, err := Run(*replay, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	count := *seeds
	if testing.Short() {
		count = min(count, shortSeeds)
	}
	// A seed makes much garbage and keeps little. The limit is for one that keeps more.
	defer debug.SetGCPercent(debug.SetGCPercent(1600))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(1536 << 20))
	var (
		mu             sync.Mutex
		reached        = map[string]int{}
		next, failures atomic.Uint64
		workers        sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := next.Add(1); n <= count && failures.Load() < *most; n = next.Add(1) {
				seed := *first + n - 1
				outcome, err := Run(seed, nil)
				if err != nil {
					failures.Add(1)
					t.Errorf("seed %d: %v\nreplay it with: go test ./internal/testkit/sim -run Promises -seed %d", seed, err, seed)
				}
				mu.Lock()
				for branch := range outcome.Marks {
					reached[branch]++
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	for _, branch := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%6d seeds reached: %s", reached[branch], branch)
	}
	for _, branch := range rareBranches {
		if reached[branch] == 0 && !t.Failed() && count >= fixedSeeds {
			t.Errorf("no seed reached: %s", branch)
		}
	}
}

func TestASeedReplaysByteForByte(t *testing.T) {
	digests := map[uint64]bool{}
	const n = 25
	for seed := range uint64(n) {
		a, _ := Run(seed, nil)
		b, _ := Run(seed, nil)
		if a.Digest != b.Digest || !maps.Equal(a.Marks, b.Marks) {
			t.Errorf("seed %d ran in two ways", seed)
		}
		digests[a.Digest] = true
	}
	if len(digests) != n {
		t.Errorf("%d seeds gave only %d different runs", n, len(digests))
	}
}
