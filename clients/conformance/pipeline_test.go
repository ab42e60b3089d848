package conformance_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/clients/internal/clienttest"
	"tuplespace.example/tsd/tuplespace"
)

// Each worker stops at the gate in the middle of one job, so that both are sure to
// hold one when the primary is killed. The others go on meanwhile.
const (
	pythonStage = `
import sys, tsd

def price(job):
    _, row = job.tuple
    if row["number"] == 20:
        orders.read("gate")
    job.out("priced", row["number"], row["code"], row["count"] * 1.5)

with tsd.connect(sys.argv[1]) as client:
    orders = client.space(sys.argv[2])
    orders.work(("order", dict), price, parallel=4, drain=True)
`
	javascriptStage = `
import { connect, float, int, string } from "tsd-client";

const client = await connect(process.argv[2].split(","));
const orders = client.space(process.argv[3]);
await orders.work(["priced", int, string, float], async (job) => {
  if (job.tuple[1] === 10) await orders.read(["gate"]);
  job.out(["shipped", ...job.tuple.slice(1)]);
}, { parallel: 4 });
`
)

func TestRowsOfACSVFilePassThroughPythonAndJavaScriptOnceThoughThePrimaryIsKilled(t *testing.T) {
	if testing.Short() {
		t.Skip("pip and npm are slow to start")
	}
	t.Parallel()
	const rows = 200
	python, node := clienttest.NeedPython(t, "python3", "pip"), clienttest.Need(t, "node")
	clienttest.DependOn(t, "../python/src", "../javascript/src")
	site := clienttest.PipInstall(t, python, "../python")
	home := clienttest.NpmInstall(t, clienttest.NpmPack(t, "../javascript"))
	table := "number,code,count\r\n"
	for n := range rows {
		table += fmt.Sprintf("%d,%05d,%d\r\n", n, n, 2*n)
	}
	for name, content := range map[string]string{"orders.csv": table, "price.py": pythonStage, "ship.mjs": javascriptStage} {
		clienttest.Check(t, os.WriteFile(filepath.Join(home, name), []byte(content), 0o600))
	}

	cluster := clienttest.StartCluster(t)
	addrs, name := strings.Join(cluster.Addrs, ","), cluster.SpaceOnVictim(t, "orders")
	c, err := client.Dial(t.Context(), cluster.Addrs)
	clienttest.Check(t, err)
	defer c.Close()
	orders := c.Space(name)
	count := func(template ...any) int {
		n, err := orders.WithState(client.AnyState).Count(t.Context(), template...)
		clienttest.Check(t, err)
		return n
	}

	clienttest.Tsctl(t, "--server", addrs, "--space", name, "import", "--tag", "order", filepath.Join(home, "orders.csv"))
	clienttest.Start(t, clienttest.Command(t.Context(), home, node, "ship.mjs", addrs, name))
	clienttest.Await(t, "the JavaScript worker to start", func() bool { return cluster.Describe(t, name).Waiters > 0 })
	pricer := clienttest.Start(t, clienttest.Command(t.Context(), home, "PYTHONPATH="+site, python, "price.py", addrs, name))
	clienttest.Await(t, "both workers to pass the gate's job", func() bool { return count("shipped", 25, tuplespace.Rest) > 0 })
	cluster.KillVictim()
	clienttest.Check(t, orders.Out(t.Context(), "gate"))

	clienttest.Await(t, "every row to be shipped", func() bool { return count(tuplespace.OneOf("order", "priced"), tuplespace.Rest) == 0 })
	clienttest.Check(t, pricer.Wait())
	shipped := map[string]int{}
	for m, err := range orders.All(t.Context(), tuplespace.Rest) {
		clienttest.Check(t, err)
		shipped[m.Tuple.String()]++
	}
	for n := range rows {
		want := tuplespace.Tuple{"shipped", n, fmt.Sprintf("%05d", n), float64(3 * n)}.String()
		if shipped[want] != 1 {
			t.Errorf("%s is there %d times", want, shipped[want])
		}
	}
	if len(shipped) != rows+1 {
		t.Errorf("the space has more than the gate and the shipped rows: %v", shipped)
	}
}
