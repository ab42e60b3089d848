//go:build unix

package testcluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/rpc"
)

// Cluster is the processes of one test. Only the test's goroutine may use it.
type Cluster struct {
	// Nodes has all that were added, whether or not they run.
	Nodes []*Node

	t         testing.TB
	dir       string
	flags     []string
	processes []*Process
	// network is nil for a cluster on loopback.
	network       *network
	controlsDisks bool
	// undo is run once the processes have ended.
	undo []func()
}

// New returns an empty cluster on loopback, whose nodes will all get flags.
func New(t testing.TB, flags ...string) *Cluster {
	listSources()
	c := &Cluster{t: t, dir: t.TempDir(), flags: flags}
	t.Cleanup(func() {
		for _, p := range c.processes {
			p.finish()
		}
		for _, p := range c.processes {
			p.show()
		}
		for _, undo := range slices.Backward(c.undo) {
			undo()
		}
	})
	return c
}

// Path returns the path of a file in the test's directory.
func (c *Cluster) Path(name string) string { return filepath.Join(c.dir, name) }

// Add returns a new node, which has not been started.
func (c *Cluster) Add(flags ...string) *Node {
	c.t.Helper()
	n := &Node{Dir: filepath.Join(c.dir, fmt.Sprint("node", len(c.Nodes))), Flags: slices.Concat(c.flags, flags)}
	home := hub()
	switch {
	case c.network != nil:
		home, n.Addr = c.plugIn()
	case c.controlsDisks:
		home, n.Addr = besideHub(), freeAddr()
		c.undo = append(c.undo, home.close)
	default:
		n.Addr = freeAddr()
	}
	if c.controlsDisks {
		n.Disk = c.attachDisk(home)
	}
	n.Process = c.newProcess(n.Addr, home)
	c.Nodes = append(c.Nodes, n)
	return n
}

// Form starts n nodes at once, and returns them when they have formed a cluster.
func (c *Cluster) Form(n int, flags ...string) (nodes []*Node) {
	c.t.Helper()
	for range n {
		nodes = append(nodes, c.Add(flags...))
	}
	return c.Launch(nodes...)
}

// Launch is Form for nodes that have been added.
func (c *Cluster) Launch(nodes ...*Node) []*Node {
	c.t.Helper()
	for _, node := range nodes {
		if len(nodes) == 1 {
			node.Start()
		} else {
			node.Start("--join", List(nodes...), "--expect", strconv.Itoa(len(nodes)))
		}
	}
	c.Settle(nodes...)
	return nodes
}

// Join starts a new node that joins the running ones. It does not wait.
func (c *Cluster) Join(flags ...string) *Node {
	c.t.Helper()
	n := c.Add(flags...)
	n.Start("--join", List(c.Running()...))
	return n
}

// Running returns the nodes that run and are not paused, but for some.
func (c *Cluster) Running(except ...*Node) []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return !n.Running() || slices.Contains(except, n) })
}

// Settle waits until the cluster consists of just the given nodes, by default the
// running ones, and has nothing left to do. It returns their common status.
func (c *Cluster) Settle(nodes ...*Node) (status adminapi.Status) {
	c.t.Helper()
	if len(nodes) == 0 {
		nodes = c.Running()
	}
	Await(c.t, "a settled cluster of "+List(nodes...), func() error {
		for i, n := range nodes {
			s, err := n.Status()
			if err != nil {
				return err
			}
			if !settled(s, nodes) || i > 0 && (s.View != status.View || s.ManagerLeader != status.ManagerLeader) {
				return fmt.Errorf("%s reports %s", n, summary(s))
			}
			status = s
		}
		return nil
	})
	return status
}

func settled(s adminapi.Status, nodes []*Node) bool {
	addrs := Addrs(nodes...)
	var up, voters, managers int
	for _, n := range s.Nodes {
		if n.Manager {
			voters++
		}
		switch {
		case n.State == "down" || n.State == "killed":
			continue
		case n.State != "live" && n.State != "spare" || !slices.Contains(addrs, n.Addr):
			return false
		case n.Role != "server":
			managers++
		}
		up++
	}
	return s.Trouble == "" && slices.Contains(addrs, s.ManagerLeader) && up == len(nodes) &&
		s.Buckets.Moving == 0 && s.Buckets.Unavailable == 0 && voters%2 == 1 && voters+1 >= min(managers, s.Settings.Managers)
}

// At returns the node that has an address.
func (c *Cluster) At(addr string) *Node {
	c.t.Helper()
	i := slices.IndexFunc(c.Nodes, func(n *Node) bool { return n.Addr == addr })
	if i < 0 {
		c.t.Fatalf("no node has the address %q", addr)
	}
	return c.Nodes[i]
}

// Leader settles the cluster, and returns the manager's leader.
func (c *Cluster) Leader() *Node {
	c.t.Helper()
	return c.At(c.Settle().ManagerLeader)
}

// View returns the view that a node has now.
func (c *Cluster) View(n *Node) *view.View {
	c.t.Helper()
	l, err := rpc.Dial(c.t.Context(), rpc.Config{Seeds: Addrs(n), Patience: Timeout})
	if err != nil {
		c.t.Fatal(err)
	}
	defer l.Close()
	return l.View()
}

// SpaceLedBy returns the name of a space whose primary is n, in n's view.
func (c *Cluster) SpaceLedBy(n *Node) string {
	c.t.Helper()
	v := c.View(n)
	for i := range 100 * len(v.Buckets) {
		name := fmt.Sprint("space-", i)
		if v.Addr(v.Buckets[v.BucketOf(name)].Primary) == n.Addr {
			return name
		}
	}
	c.t.Fatalf("%s is no primary", n)
	return ""
}

// Client returns a client that first knows of the given nodes, by default the
// running ones. It is closed when the test ends.
func (c *Cluster) Client(seeds ...*Node) *client.Client {
	c.t.Helper()
	if len(seeds) == 0 {
		seeds = c.Running()
	}
	cl, err := client.Dial(c.t.Context(), Addrs(seeds...), client.WithPatience(Timeout))
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { cl.Close() })
	return cl
}

// TryTsctl runs tsctl on the running nodes, and returns its status and output.
func (c *Cluster) TryTsctl(args ...string) (status int, output string) {
	c.t.Helper()
	return c.run(binary("tsctl"), args)
}

func (c *Cluster) run(tsctl string, args []string) (status int, output string) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout+5*time.Second)
	defer cancel()
	var out bytes.Buffer
	cmd := exec.CommandContext(ctx, tsctl, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(environment(), "TSCTL_SERVER="+List(c.Running()...)), &out, &out
	err := hub().start(cmd)
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil && !errors.As(err, new(*exec.ExitError)) || crashIn(out.String()) != "" {
		c.t.Fatalf("tsctl %q: %v\n%s", args, err, &out)
	}
	return cmd.ProcessState.ExitCode(), out.String()
}

// Tsctl is TryTsctl for a command that must succeed.
func (c *Cluster) Tsctl(args ...string) string {
	c.t.Helper()
	return c.mustRun(binary("tsctl"), args)
}

func (c *Cluster) mustRun(tsctl string, args []string) string {
	c.t.Helper()
	status, output := c.run(tsctl, args)
	if status != 0 {
		c.t.Fatalf("tsctl %q exited with status %d:\n%s", args, status, output)
	}
	return output
}

// Retire removes a running node with tsctl kill, and requires it to exit 0.
func (c *Cluster) Retire(n *Node) {
	c.t.Helper()
	c.Tsctl("kill", n.Addr)
	status, _ := n.Wait()
	if status != 0 {
		c.t.Fatalf("%s was killed, and exited with status %d", n, status)
	}
}

// Verify settles the cluster, and requires all copies to be equal.
func (c *Cluster) Verify() {
	c.t.Helper()
	c.Settle()
	c.Tsctl("verify")
}
