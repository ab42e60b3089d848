package clusterops

import (
	"context"
	"slices"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// Status returns the account of the first node that is well or, if none is, of
// the one that knows the latest view.
func (c *Cluster) Status(ctx context.Context) (*adminapi.Status, error) {
	var s *adminapi.Status
	// A silent node may hold up the others' answers only briefly at first.
	wait := c.cfg.Patience / 5
	err := retry(ctx, c.cfg.Patience, func() (err error) {
		s, err = c.bestStatus(ctx, wait)
		wait = c.cfg.Patience * 4 / 5
		return err
	})
	if err != nil {
		return nil, err
	}
	return s, c.follow(ctx, s)
}

type account struct {
	status adminapi.Status
	err    error
}

func (c *Cluster) bestStatus(ctx context.Context, wait time.Duration) (*adminapi.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	var best *adminapi.Status
	var failures []error
	for i, answer := range c.askForStatus(ctx) {
		a := <-answer
		s := &a.status
		switch {
		case a.err != nil:
			failures = append(failures, a.err)
		case well(s):
			c.addrs[0], c.addrs[i] = c.addrs[i], c.addrs[0]
			return s, nil
		case best == nil || s.View > best.View:
			best = s
		}
	}
	if best == nil {
		return nil, noAnswer(failures)
	}
	return best, nil
}

func (c *Cluster) askForStatus(ctx context.Context) (answers []chan *account) {
	for _, addr := range c.addrs {
		answer := make(chan *account, 1)
		answers = append(answers, answer)
		cfg := c.cfg // the question may outlast this call
		go func() {
			a := new(account)
			a.err = rpc.Ask(ctx, cfg, addr, &wire.Request{Op: wire.OpStatus}, &a.status)
			answer <- a
		}()
	}
	return answers
}

// noAnswer returns a node's refusal, if there was one, or else every failure.
func noAnswer(failures []error) error {
	var reasons []string
	for _, err := range failures {
		if !transient(err) {
			return err
		}
		reasons = append(reasons, err.Error())
	}
	return wire.Errorf(wire.Unavailable, "no server answers: %s", strings.Join(reasons, "; "))
}

func well(s *adminapi.Status) bool {
	return s.Cluster != "" && s.Trouble == "" && s.ManagerLeader != ""
}

// managedStatus is Status for a job that needs a change of view. It waits out
// an election, and no more.
func (c *Cluster) managedStatus(ctx context.Context) (s *adminapi.Status, err error) {
	err = retry(ctx, c.cfg.Patience, func() (err error) {
		s, err = c.Status(ctx)
		switch {
		case err != nil:
			return err
		case s.Cluster == "":
			return wire.Errorf(wire.Unavailable, "%s is in no cluster yet; name a node that is with --server", s.Addr)
		case s.ManagerLeader == "":
			return wire.Errorf(wire.Unavailable,
				"the manager has no leader; start a majority of its voters or, if they are gone for good, run tsctl recover")
		}
		return nil
	})
	return s, err
}

// statusOf returns one node's own account.
func (c *Cluster) statusOf(ctx context.Context, addr string) (*adminapi.Status, error) {
	s := new(adminapi.Status)
	return s, retry(ctx, c.cfg.Patience, func() error {
		return c.ask(ctx, addr, &wire.Request{Op: wire.OpStatus}, s)
	})
}

func nodeOf(s *adminapi.Status, id view.NodeID) (n adminapi.Node, listed bool) {
	i := slices.IndexFunc(s.Nodes, func(n adminapi.Node) bool { return n.ID == id })
	if i < 0 {
		return n, false
	}
	return s.Nodes[i], true
}
