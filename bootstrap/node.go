// Package bootstrap brings a tsd node to life inside a Go program: it checks the
// configuration, opens the data directory and the port, finds or founds a cluster,
// and runs the node until it is closed or killed. The tsd command is this package
// and some flags.
//
// [Start] embeds one node, and [StartCluster] a whole cluster for a test. Use
// them through package client.
package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/internal/buildinfo"
	"tuplespace.example/tsd/internal/node/driver"
	"tuplespace.example/tsd/internal/storage/datadir"
	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/portmux"
)

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	plan  *plan
	creds portmux.Credentials
	port  *portmux.Port
	lock  io.Closer
	dir   *datadir.Dir

	// closing ends when Close is called, and done is closed when all has stopped.
	closing context.Context
	close   context.CancelFunc
	done    chan struct{}
	err     error
	workers sync.WaitGroup
	// abrupt is set when there will be nobody left to hand the work to.
	abrupt atomic.Bool

	// phase is what connections are handed to. The goroutine of live changes it.
	phase    atomic.Pointer[phase]
	frontEnd frontEnd
	orders
	// strangers has the address of a node of another cluster that has dialled this one.
	strangers chan string
}

// Start starts a node, and returns once it listens. It then finds its cluster and
// reads its data in the background; [Node.Ready] waits for that.
func Start(cfg Config) (*Node, error) {
	plan, err := cfg.plan()
	if err != nil {
		return nil, err
	}
	n := &Node{plan: plan, done: make(chan struct{}), orders: newOrders(), strangers: make(chan string, 1)}
	n.creds, err = plan.credentials()
	if err != nil {
		return nil, err
	}
	n.port, err = portmux.Listen(plan.Listen, plan.Advertise, n.creds, plan.Logger)
	if err != nil {
		return nil, err
	}
	plan.server.Addr = n.port.Addr()
	if err := n.openDir(); err != nil {
		n.port.Close()
		return nil, err
	}
	plan.Logger.Info("listening", "addr", n.Addr(), "node", n.dir.ID().String(), "data", n.dir.Path, "release", buildinfo.Version())
	n.closing, n.close = context.WithCancel(context.Background())
	n.phase.Store(&phase{node: n.dir.ID(), doing: "it is starting"})
	n.serveCallers()
	n.workers.Go(n.reloadCredentials)
	n.workers.Go(n.resolvePeers)
	go func() {
		n.err = n.live()
		n.close()
		n.frontEnd.close()
		n.port.Close()
		n.workers.Wait()
		n.err = errors.Join(n.err, n.lock.Close())
		close(n.done)
	}()
	return n, nil
}

func (n *Node) openDir() (err error) {
	path := n.plan.DataDir
	if path == "" {
		_, number, _ := net.SplitHostPort(n.port.Local())
		path = "tsd-data-" + number
	}
	path = filepath.Clean(path)
	if err := vfs.MkdirAll(vfs.OS, path); err != nil {
		return fmt.Errorf("cannot make data directory %s: %w", path, err)
	}
	n.lock, err = vfs.Lock(path)
	if errors.Is(err, vfs.ErrLocked) {
		return fmt.Errorf("data directory %s is in use by another tsd; choose another with --data-dir", path)
	} else if err != nil {
		return fmt.Errorf("cannot use data directory %s: %w", path, err)
	}
	n.dir, err = datadir.Open(vfs.OS, path)
	if err == nil {
		err = n.checkDir()
	}
	if err != nil {
		n.lock.Close()
	}
	return err
}

func (n *Node) handlers() portmux.Handlers {
	withDriver := func(serve func(*driver.Driver, net.Conn), otherwise func(net.Conn)) func(net.Conn) {
		return func(conn net.Conn) {
			h := n.phase.Load().driver
			if h != nil {
				serve(h, conn)
			} else {
				otherwise(conn)
			}
		}
	}
	return portmux.Handlers{
		Client:    n.serveClient,
		Peer:      withDriver((*driver.Driver).ServePeer, n.turnPeerAway),
		Consensus: withDriver((*driver.Driver).ServeConsensus, frameconn.Abort),
		Discovery: func(conn net.Conn) {
			agent := n.phase.Load().agent
			if agent != nil {
				agent.Serve(conn)
			}
		},
	}
}

// resolvePeers keeps the other nodes' names resolved. An election dials nodes that
// this one may never have dialled, and cannot wait for DNS.
func (n *Node) resolvePeers() {
	for sleep(n.closing, time.Second) {
		running := n.phase.Load().driver
		if running == nil {
			continue
		}
		for _, addr := range upAddrs(running.View()) {
			frameconn.Prepare(addr)
		}
	}
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Addr returns the address at which clients and other nodes reach the node.
func (n *Node) Addr() string { return n.port.Addr() }

// Ready waits until the node is in a cluster and does its whole share of the
// work. It fails if ctx ends or the node stops first.
func (n *Node) Ready(ctx context.Context) error {
	for {
		why := n.ready()
		if why == nil {
			return nil
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("node %s is not ready, as %w: %w", n.Addr(), why, ctx.Err())
		case <-n.done:
			return errors.Join(fmt.Errorf("node %s has stopped", n.Addr()), n.err)
		}
	}
}

// Done is closed once the node has stopped: it was closed or killed, or it failed.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err returns the failure that stopped the node. It is nil while the node runs,
// and for one that was closed or killed.
func (n *Node) Err() error {
	select {
	case <-n.done:
		return n.err
	default:
		return nil
	}
}

// Close hands the node's work to the others, stops it, and returns Err. The node
// stays in its cluster, and resumes if started again on the same directory.
func (n *Node) Close() error {
	n.close()
	<-n.done
	return n.err
}
