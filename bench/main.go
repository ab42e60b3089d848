// Command bench measures real tsd processes beside Redis, etcd and NATS, and
// reports each figure beside its target. Run it through scripts/bench.sh.
//
// It owns the servers' setups and the method, and knows tsd only as a client and
// an operator do. It is a module of its own, so that the peers' client libraries
// stay out of the product's. It needs Linux.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
)

// A scenario starts the servers that it needs, and adds figures to the report.
type scenario struct {
	name, about string
	run         func(context.Context, *lab) error
}

var scenarios = []scenario{
	{"pairs", "an out and then an in, beside Redis", pairs},
	{"jobs", "a put, a leased take and a commit, beside Redis Streams and JetStream", wholeJobs},
	{"batches", "pairs and jobs in batches, beside Redis", batches},
	{"release", "this tree's client and server, beside an earlier commit's", release},
	{"spaces", "pairs in many spaces, beside one", spaces},
	{"http", "pairs through HTTP with retry keys, beside the Go client", overHTTP},
	{"workers", "the Python and JavaScript workers, beside Go's", workers},
	{"peers", "synced pairs, beside etcd and NATS", peers},
	{"reads", "linearizable reads by key, beside etcd", reads},
	{"lookups", "the cost of a lookup among many tuples and among few", lookups},
	{"drain", "the cost of a take as a long queue empties", drain},
	{"waiters", "the cost of an out while many wait for others", waiters},
	{"memory", "resident memory when full, beside Redis, and when drained", memory},
	{"idle", "the processor time of an idle node", idle},
	{"failover", "the gap in writes when a server dies, beside etcd", failover},
	{"saturate", "a healthy cluster on a busy machine", saturate},
	{"join", "a new server, under write load", join},
	{"snapshot", "a snapshot, under write load", snapshot},
	{"restart", "a restart of the whole cluster, under write load", restart},
	{"stop", "a graceful stop, under write load", stop},
}

func main() {
	log.SetFlags(log.Ltime)
	o, chosen, err := parse(os.Args[1:])
	if err != nil {
		fmt.Fprintf(os.Stderr, "bench: %v; see -help\n", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	if err := run(ctx, o, chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run goes on after a scenario fails, and reports whatever was measured.
func run(ctx context.Context, o options, chosen []scenario) error {
	r := newReport(o)
	for _, s := range chosen {
		if ctx.Err() != nil {
			break
		}
		log.Printf("%s: %s", s.name, s.about)
		section := &section{Name: s.name, About: s.about}
		if err := inLab(ctx, o, section, s.run); err != nil {
			log.Printf("%s failed: %v", s.name, err)
			section.Error = err.Error()
		}
		if section.Figures != nil || section.Error != "" {
			r.Sections = append(r.Sections, section)
		}
	}
	if r.Sections == nil {
		return errors.New("nothing was measured; check -row against the names in a report")
	}
	fmt.Print(r.markdown())
	return errors.Join(r.save(), r.failure(), ctx.Err())
}
