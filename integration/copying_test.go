//go:build unix

package integration

import (
	"os"
	"testing"
	"time"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

// These tests harm a cluster while a node's copy is under way. A slow disk keeps it so.

const copyMegabytes = 20

func TestAKilledServerThatDiesWithTheOtherKeepsItsData(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.New(t, "--servers=2", "--managers=1", "--failure-timeout=1s")
	c.ControlDisks()
	manager := c.Add("--role=manager")
	servers := only(c.Add("--role=server"), c.Add("--role=server"))
	c.Launch(manager, servers[0], servers[1])
	spare := c.Join("--role=server")
	c.Settle()
	importLines(t, c, "big", copyMegabytes)

	spare.Disk.Slow(time.Second)
	c.TryTsctl("kill", servers[0].Addr, "--timeout=1s")
	manager.AwaitState(servers[0], "undead")
	killAll(servers...)
	must(t, os.RemoveAll(servers[1].Dir))
	manager.AwaitState(servers[1], "down")
	servers[0].Start()
	wantCount(t, c.Client(manager).Space("big"), 1000*copyMegabytes)

	spare.Disk.Mend()
	manager.AwaitState(servers[0], "killed")
	servers[0].Wait()
	wantCount(t, c.Client(manager).Space("big"), 1000*copyMegabytes)
}

func TestAMemberComesAndGoesWhileANewcomerCopies(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.New(t, "--failure-timeout=1s")
	c.ControlDisks()
	c.Form(3)
	importLines(t, c, "big", copyMegabytes)
	leader := c.Leader()
	member := c.Running(leader)[0]
	newcomer := c.Join()
	leader.AwaitState(newcomer, "joining")
	newcomer.Disk.Slow(time.Second)

	member.Kill()
	leader.AwaitState(member, "down")
	member.Start()
	s := leader.Await("that the member is back", func(s adminapi.Status) bool {
		return member.In(s).State == "live" && member.In(s).Copies == s.Buckets.Total
	})
	if newcomer.In(s).State != "joining" {
		t.Fatalf("the newcomer is %+v", newcomer.In(s))
	}
	newcomer.Disk.Mend()
	c.Verify()
}
