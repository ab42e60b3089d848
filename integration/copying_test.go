//go:build unix

package integration

import (
	"os"
	"testing"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

// These tests harm a cluster while a node's copy is under way. Thin links keep it so.

const copyMegabytes = 20

func TestAKilledServerThatDiesWithTheOtherKeepsItsData(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.NewNetworked(t, "--servers=2", "--managers=1", "--failure-timeout=2s")
	manager := c.Add("--role=manager")
	servers := only(c.Add("--role=server"), c.Add("--role=server"))
	c.Launch(manager, servers[0], servers[1])
	c.Join("--role=server") // the spare
	c.Settle()
	importLines(t, c, "big", copyMegabytes)

	c.ThinLinks(10)
	c.TryTsctl("kill", servers[0].Addr, "--timeout=1s")
	manager.AwaitState(servers[0], "undead")
	killAll(servers...)
	must(t, os.RemoveAll(servers[1].Dir))
	manager.AwaitState(servers[1], "down")
	servers[0].Start()
	wantCount(t, c.Client(manager).Space("big"), 1000*copyMegabytes)

	c.WidenLinks()
	manager.AwaitState(servers[0], "killed")
	servers[0].Wait()
	wantCount(t, c.Client(manager).Space("big"), 1000*copyMegabytes)
}

func TestAMemberComesAndGoesWhileANewcomerCopies(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.NewNetworked(t, "--failure-timeout=3s")
	c.Form(3)
	importLines(t, c, "big", copyMegabytes)
	leader := c.Leader()
	member := c.Running(leader)[0]
	c.ThinLinks(10)
	newcomer := c.Join()
	leader.AwaitState(newcomer, "joining")

	member.Kill()
	leader.AwaitState(member, "down")
	member.Start()
	s := leader.Await("that the member is back", func(s adminapi.Status) bool {
		return member.In(s).State == "live" && member.In(s).Copies == s.Buckets.Total
	})
	if newcomer.In(s).State != "joining" {
		t.Fatalf("the newcomer is %+v", newcomer.In(s))
	}
	c.WidenLinks()
	c.Verify()
}
