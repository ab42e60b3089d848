//go:build unix

package integration

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

// importLines has tsctl import so many megabytes into a space, in lines of a kilobyte.
func importLines(t *testing.T, c *testcluster.Cluster, space string, megabytes int) {
	t.Helper()
	file := c.Path("lines.txt")
	must(t, os.WriteFile(file, []byte(strings.Repeat(strings.Repeat("x", 999)+"\n", 1000*megabytes)), 0o600))
	c.Tsctl("import", file, "--lines", "--space", space)
}

func wantNoRemoval(t *testing.T, s adminapi.Status) {
	t.Helper()
	for _, change := range s.History {
		if strings.HasSuffix(change.Reason, "failed") || strings.HasSuffix(change.Reason, "blocked commits") {
			t.Fatalf("in view %d, %s", change.View, change.Reason)
		}
	}
}

// These run alone: a starved machine gets nodes removed at the default failure timeout.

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
			wantNoRemoval(t, c.Settle())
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
	wantNoRemoval(t, c.Settle())
	received := c.Received(newcomer)
	t.Logf("it received %d bytes", received)
	if received > megabytes*1_500_000 {
		t.Errorf("that is more than one and a half times %d MB", megabytes)
	}
	c.Verify()
}
