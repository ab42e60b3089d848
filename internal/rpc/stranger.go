package rpc

import (
	"cmp"
	"context"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// strangerTimeout is how long a seed has to say which cluster it belongs to.
const strangerTimeout = time.Second

// RefuseStrangers fails if a seed belongs to another cluster than the node at home does.
// Callers that share such seeds would each use whichever cluster answered first, and two
// could hold one lock. It asks only the seeds for which known is false. A seed that does
// not answer, or is in no cluster yet, passes.
func (cfg *Config) RefuseStrangers(ctx context.Context, home string, cluster uint64, known func(context.Context, string) bool) error {
	asking, cancel := context.WithTimeout(ctx, strangerTimeout)
	defer cancel()
	refusals := make([]error, len(cfg.Seeds))
	var seeds sync.WaitGroup
	for i, seed := range cfg.Seeds {
		seeds.Go(func() {
			addr := frameconn.WithPort(seed)
			if known(asking, addr) {
				return
			}
			if other := cfg.clusterAt(asking, addr); other != 0 && other != cluster {
				refusals[i] = wire.Errorf(wire.Refused, "%s belongs to cluster %016x, but %s to cluster %016x; give the addresses of only one, "+
					"or if a node founded its cluster by mistake, start it with an empty directory and --join", home, cluster, addr, other)
			}
		})
	}
	seeds.Wait()
	return cmp.Or(cmp.Or(refusals...), ctx.Err())
}

// clusterAt returns the cluster of the node at addr, or zero if it names none.
func (cfg *Config) clusterAt(ctx context.Context, addr string) uint64 {
	s, err := cfg.connect(ctx, addr, "", cfg.hello(0))
	if err != nil {
		return 0
	}
	frameconn.Abort(s.conn)
	return s.welcome.Cluster
}

// knows reports whether addr is of the link's cluster, as far as it can tell with no
// further dial. A seed that the view does not list is mostly another name for one of
// its nodes, which the dial that is under way will show.
func (l *Link) knows(ctx context.Context, addr string) bool {
	l.mu.Lock()
	listed := l.caller.View().Find(addr) != nil
	c := l.conns[addr]
	l.mu.Unlock()
	if listed || c == nil {
		return listed
	}
	select {
	case <-c.opened:
		return true
	case <-c.ended:
	case <-ctx.Done():
	}
	return false
}
