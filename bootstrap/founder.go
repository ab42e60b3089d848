package bootstrap

import (
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/node/driver"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/portmux"
)

// A cluster's first node needs no --join. If it loses its directory and is started as
// before, it would found a second cluster at an address that clients know from the first.
// But its old peers keep dialling it. So it listens for them before it serves, and stops
// if they dial while it is still alone.

// founderPause is long enough for each old peer to dial.
const founderPause = 2 * driver.ProbeInterval

// mayBeFounderAgain reports whether the node is, or is about to be, alone in a cluster that
// nobody told it to look for. v may be nil.
func (n *Node) mayBeFounderAgain(v *view.View) bool {
	_, port, _ := splitAddr(n.plan.Listen)
	knownAddr := port != 0 || n.plan.Advertise != ""
	return knownAddr && !n.plan.seeks() && !n.plan.Standby && (v == nil || len(v.Nodes) == 1)
}

// noteStranger takes the address of a node that has dialled this one, and is not known to
// be of its cluster. It does not block.
func (n *Node) noteStranger(addr string) {
	select {
	case n.strangers <- addr:
	default:
	}
}

// turnPeerAway ends a connection from a node, while this one runs in no cluster.
func (n *Node) turnPeerAway(conn net.Conn) {
	defer frameconn.Abort(conn)
	hello, _, ok := portmux.ReadHello(conn, wire.NewReader(conn, wire.MaxHello))
	if ok {
		n.noteStranger(hello.Addr)
	}
}

// listenForOldPeers pauses a node that may be a founder again, and fails if it is.
func (n *Node) listenForOldPeers() error {
	v := n.dir.View()
	if !n.mayBeFounderAgain(v) {
		return nil
	}
	pause := time.After(founderPause)
	for {
		select {
		case addr := <-n.strangers:
			if err := n.checkStranger(addr, v); err != nil {
				return err
			}
		case <-pause:
			return nil
		case <-n.closing.Done():
			return n.closing.Err()
		}
	}
}

// checkStranger fails if the node at addr is of another cluster, which has a node at this
// one's address.
func (n *Node) checkStranger(addr string, v *view.View) error {
	if !n.mayBeFounderAgain(v) {
		return nil
	}
	ctx, cancel := context.WithTimeout(n.closing, time.Second)
	defer cancel()
	var theirs adminapi.Status
	_ = rpc.Ask(ctx, n.linkConfig(nil), addr, &wire.Request{Op: wire.OpStatus}, &theirs) // if not, it will dial again
	i := slices.IndexFunc(theirs.Nodes, func(old adminapi.Node) bool {
		return old.Addr == n.Addr() && old.State != view.Killed.String()
	})
	if i < 0 || v != nil && theirs.Cluster == adminapi.ClusterName(v) {
		return nil
	}
	return configError{fmt.Errorf("%s is in cluster %s, which has a node at this address, so this one would be a second cluster; "+
		"start it on an empty data directory with --join %[1]s, and then remove the old node with tsctl kill %[3]v; "+
		"for a separate cluster, choose another address",
		addr, theirs.Cluster, theirs.Nodes[i].ID)}
}
