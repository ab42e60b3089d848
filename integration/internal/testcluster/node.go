//go:build unix

package testcluster

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// Node is a tsd process. Its fields may be changed before a start.
type Node struct {
	*Process
	Addr, Dir string
	Flags     []string
	// Release, if set, is the earlier release that it runs. See NeedReleases.
	Release Release
	// OpenFiles, if set, is its ulimit -n.
	OpenFiles int
	// Disk is nil without Cluster.ControlDisks.
	Disk *Disk
}

// Start runs tsd with the node's flags and then more. It does not wait.
func (n *Node) Start(more ...string) {
	n.t.Helper()
	command := slices.Concat([]string{n.Release.Path("tsd"), "--listen", n.Addr, "--data-dir", n.Dir}, n.Flags, more)
	if n.OpenFiles > 0 {
		command = append([]string{"sh", "-c", `ulimit -n "$0" && exec "$@"`, strconv.Itoa(n.OpenFiles)}, command...)
	}
	n.start(command[0], command[1:], nil)
}

// Move gives a node on loopback a new address, for its next start.
func (n *Node) Move() { n.Addr = freeAddr() }

// Status asks the node once for its account of the cluster.
func (n *Node) Status() (status adminapi.Status, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if n.Release == FirstRelease {
		return statusByHTTP(ctx, n.Addr) // nothing speaks its binary protocol any more
	}
	err = rpc.Ask(ctx, rpc.Config{}, n.Addr, &wire.Request{Op: wire.OpStatus}, &status)
	return status, err
}

func statusByHTTP(ctx context.Context, addr string) (status adminapi.Status, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/v1/status", nil)
	if err != nil {
		return status, err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return status, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&status)
	return status, err
}

// Await waits for the node to give a status that satisfies ok, and returns it.
func (n *Node) Await(what string, ok func(adminapi.Status) bool) (status adminapi.Status) {
	n.t.Helper()
	Await(n.t, fmt.Sprintf("%s to report %s", n, what), func() (err error) {
		status, err = n.Status()
		if err == nil && !ok(status) {
			err = fmt.Errorf("it reports %s", summary(status))
		}
		return err
	})
	return status
}

// AwaitState waits until, in the node's view, other is in the given state.
func (n *Node) AwaitState(other *Node, state string) adminapi.Status {
	n.t.Helper()
	return n.Await(fmt.Sprintf("that %s is %s", other, state), func(s adminapi.Status) bool { return other.In(s).State == state })
}

// In returns the latest entry of a status that has the node's address, if any.
func (n *Node) In(s adminapi.Status) adminapi.Node {
	for _, entry := range slices.Backward(s.Nodes) {
		if entry.Addr == n.Addr {
			return entry
		}
	}
	return adminapi.Node{}
}

func summary(s adminapi.Status) string {
	text := fmt.Sprintf("view %d, leader %q, buckets %+v, trouble %q", s.View, s.ManagerLeader, s.Buckets, s.Trouble)
	for _, n := range s.Nodes {
		text += fmt.Sprintf("\n  %s %s: voter %t, %d copies, %d primaries", n.Addr, n.State, n.Manager, n.Copies, n.Primaries)
	}
	return text
}

// Addrs returns the nodes' addresses.
func Addrs(nodes ...*Node) (addrs []string) {
	for _, n := range nodes {
		addrs = append(addrs, n.Addr)
	}
	return addrs
}

// List returns the nodes' addresses as --join and --server take them.
func List(nodes ...*Node) string { return strings.Join(Addrs(nodes...), ",") }

var portsUsed int

// freeAddr never returns an address twice, and keeps below the ports that the
// kernel hands out. So nothing takes a node's port while it is down.
func freeAddr() string {
	const first, count = 12000, 20000
	// A child that is forked now would hold the probe's port for a moment.
	forking.Lock()
	defer forking.Unlock()
	for range count {
		portsUsed++
		addr := fmt.Sprint("127.0.0.1:", first+(os.Getpid()*500+portsUsed)%count)
		l, err := net.Listen("tcp", addr)
		if err == nil {
			l.Close()
			return addr
		}
	}
	panic("testcluster: no port on loopback is free")
}
