package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"tuplespace.example/tsd/internal/transport/frameconn"
)

// Cluster is several nodes in one process, for tests and development.
type Cluster struct {
	nodes []*Node
	dir   string
}

// StartCluster starts n nodes that are each configured as cfg is, and waits until
// they are ready. Their data is in a temporary directory, which Close deletes.
//
// They listen on free ports of the loopback address or, if cfg.Listen has a port,
// on that one and those after it. The other fields that say where a node lives
// and how it finds its cluster are ignored.
func StartCluster(ctx context.Context, n int, cfg Config) (_ *Cluster, err error) {
	if n < 1 {
		return nil, errors.New("a cluster needs at least one node")
	}
	c := new(Cluster)
	c.dir, err = os.MkdirTemp("", "tsd-cluster-")
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = c.Close() // the first error is the one to report
		}
	}()
	for i := range n {
		node, err := Start(c.configure(cfg, i, n))
		if err != nil {
			return nil, err
		}
		c.nodes = append(c.nodes, node)
	}
	for _, node := range c.nodes {
		if err := node.Ready(ctx); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *Cluster) configure(cfg Config, i, n int) Config {
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:0"
	}
	host, first, ok := splitAddr(frameconn.WithPort(cfg.Listen))
	if ok && first != 0 {
		cfg.Listen = net.JoinHostPort(host, strconv.Itoa(int(first)+i))
	}
	cfg.DataDir = filepath.Join(c.dir, fmt.Sprint("node-", i+1))
	cfg.Advertise, cfg.Discover, cfg.Standby, cfg.Expect = "", "", false, 0
	cfg.Join, cfg.founderWaitsFor = c.Addrs(), n
	if cfg.Logger != nil {
		cfg.Logger = cfg.Logger.With("n", i+1)
	}
	return cfg
}

// Addrs returns the nodes' addresses, for client.Dial.
func (c *Cluster) Addrs() []string {
	var addrs []string
	for _, node := range c.nodes {
		addrs = append(addrs, node.Addr())
	}
	return addrs
}

// Nodes returns the nodes. A test may close some, to see the others carry on.
func (c *Cluster) Nodes() []*Node { return slices.Clone(c.nodes) }

// Close stops every node and deletes their data.
func (c *Cluster) Close() error {
	errs := make([]error, len(c.nodes))
	var stopping sync.WaitGroup
	for i, node := range c.nodes {
		node.abrupt.Store(true)
		stopping.Go(func() { errs[i] = node.Close() })
	}
	stopping.Wait()
	return errors.Join(append(errs, os.RemoveAll(c.dir))...)
}
