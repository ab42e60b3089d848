package model

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// size bounds a search. The first view counts among the views.
type size struct{ members, views, writes, crashes int }

var (
	// joining has room for a join and one more view, or for a removal and a return.
	joining = size{members: 2, views: 3, writes: 1, crashes: 1}
	// shrinking has room for two removals.
	shrinking = size{members: 3, views: 3, writes: 1, crashes: 1}
	// longer has a further view in place of the crash.
	longer = size{members: 2, views: 4, writes: 1}
)

func TestProtocolKeepsItsPromises(t *testing.T) {
	for name, s := range map[string]size{"joining": joining, "shrinking": shrinking, "longer": longer} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requireProof(t, search(t, "bucket.pml", s, "None", "-O1"))
		})
	}
}

func requireProof(t *testing.T, report string) {
	t.Helper()
	incomplete := strings.Contains(report, "Search not completed") || strings.Contains(report, "depth too small")
	if incomplete || !strings.Contains(report, "errors: 0") {
		t.Fatal(report)
	}
	t.Log(regexp.MustCompile(`\S+ states, stored`).FindString(report))
}

func TestARemovalOnARefusalAllowsNoStaleRead(t *testing.T) {
	t.Parallel()
	requireProof(t, search(t, "removal.pml", size{}, "None", "-O1"))
}

func TestEachRuleOfARemovalIsNeeded(t *testing.T) {
	for _, rule := range []string{"RefusalIsNoProof", "NewLeaderAssumesAGrant", "FirstTickIsFree", "CountFromSending", "OutwaitLeases"} {
		t.Run(rule, func(t *testing.T) {
			t.Parallel()
			report := search(t, "removal.pml", size{}, rule, "-O0")
			if !strings.Contains(report, "assertion violated readsAreCurrent") {
				t.Fatalf("no read was stale:\n%s", report)
			}
		})
	}
}

func TestEachRuleIsNeeded(t *testing.T) {
	for _, test := range []struct {
		rule, breaks string
		size         size
	}{
		{"EveryMember", "acknowledgedIsEverywhere", joining},
		{"SyncFirst", "acknowledgedIsEverywhere", joining},
		{"HoldAnswers", "readsAreCommitted", joining},
		{"LeaveOldView", "readsAreCurrent", joining},
		{"CutTail", "acknowledgedIsEverywhere", joining},
		{"KeepAHolder", "readsAreCurrent", longer},
		{"HolderByReport", "holdersHaveEverything", joining},
		{"Drain", "parkedIsQuiescent", joining},
		{"Fence", "readsAreCurrent", joining},
		{"InheritFence", "readsAreCurrent", shrinking},
		{"LeaseNamesView", "readsAreCurrent", joining},
		{"LeaseNeedsActive", "readsAreCurrent", joining},
		{"WholeRound", "readsAreCurrent", joining},
	} {
		t.Run(test.rule, func(t *testing.T) {
			t.Parallel()
			// A fault is found early, so compiling takes longer than searching.
			report := search(t, "bucket.pml", test.size, test.rule, "-O0")
			if !strings.Contains(report, "assertion violated "+test.breaks) {
				t.Fatalf("%s did not fail:\n%s", test.breaks, report)
			}
		})
	}
}

// search checks a model without a rule, and returns the verifier's report.
func search(t *testing.T, model string, s size, omit, optimise string) string {
	t.Helper()
	for _, program := range []string{"spin", "gcc"} {
		if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") == "" {
			t.Skipf("the model needs Spin and gcc: %v", err)
		}
	}
	// Reading the model here also tells go test when its cached result is stale.
	source, err := os.ReadFile(model)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, model), source, 0o600); err != nil {
		t.Fatal(err)
	}
	run := func(program string, args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir = dir
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", program, err, output)
		}
		return string(output)
	}
	define := func(name string, value any) string { return fmt.Sprintf("-D%s=%v", name, value) }
	run("spin", define("FIRST", 1<<s.members-1), define("VIEWS", s.views), define("WRITES", s.writes),
		define("CRASHES", s.crashes), define("OMIT", omit), "-a", model)
	run("gcc", optimise, "-w", "-DSAFETY", "-DNOREDUCE", "-o", "pan", "pan.c")
	return run("./pan", "-n", "-w22", "-m1000000")
}
