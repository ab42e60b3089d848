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
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"
	"time"
)

// A scenario starts the servers that it needs, and adds figures to the report.
type scenario struct {
	name, about string
	run         func(context.Context, *lab) error
}

var scenarios = []scenario{
	{"pairs", "an out and then an in, beside Redis", pairs},
}

// options are the flags.
type options struct {
	Duration time.Duration `json:"duration_ns"`
	Warmup   time.Duration `json:"warmup_ns"`
	Rounds   int           `json:"rounds"`
	Payload  int           `json:"payload_bytes"`

	rows                    *regexp.Regexp
	tsd, json, svg, profile string
}

func main() {
	log.SetFlags(log.Ltime)
	o, chosen, err := parse(os.Args[1:])
	if err != nil {
		fmt.Fprintf(os.Stderr, "bench: %v; see -help\n", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if err := run(ctx, o, chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (o *options) flags() *flag.FlagSet {
	f := flag.NewFlagSet("bench", flag.ExitOnError)
	f.DurationVar(&o.Duration, "duration", 2*time.Second, "length of one run")
	f.DurationVar(&o.Warmup, "warmup", 300*time.Millisecond, "load before each run that is not measured")
	f.IntVar(&o.Rounds, "rounds", 3, "runs of each side of a row; the report has their median")
	f.IntVar(&o.Payload, "payload", 64, "`bytes` in each tuple's string")
	f.Func("row", "measure only the rows whose name matches this `regexp`", func(s string) (err error) {
		o.rows, err = regexp.Compile(s)
		return err
	})
	f.StringVar(&o.tsd, "tsd", "tsd", "the server's `binary`")
	f.StringVar(&o.json, "json", "", "write every sample to this `file` (bench.sh: bench/out/results.json)")
	f.StringVar(&o.svg, "svg", "", "plot the ratios of pairs in this `file` (bench.sh: bench/out/pairs.svg)")
	f.StringVar(&o.profile, "profile", "", "save CPU profiles of the servers and the load in this `directory`, from an extra run of each rate")
	f.Usage = func() {
		fmt.Fprint(f.Output(), "Usage: scripts/bench.sh [FLAGS] [SCENARIO...]\n\nScenarios (by default, all):\n")
		for _, s := range scenarios {
			fmt.Fprintf(f.Output(), "  %-10s %s\n", s.name, s.about)
		}
		fmt.Fprint(f.Output(), "\nFlags:\n")
		f.PrintDefaults()
	}
	return f
}

// parse reads flags and scenarios, in any order.
func parse(args []string) (o options, chosen []scenario, err error) {
	f := o.flags()
	for _ = f.Parse(args); f.NArg() > 0; _ = f.Parse(f.Args()[1:]) { // a bad flag exits
		i := slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == f.Arg(0) })
		if i < 0 {
			return o, nil, fmt.Errorf("there is no scenario %q", f.Arg(0))
		}
		chosen = append(chosen, scenarios[i])
	}
	if chosen == nil {
		chosen = scenarios
	}
	return o, chosen, o.check()
}

func (o *options) check() error {
	switch {
	case o.Duration <= 0 || o.Rounds < 1:
		return errors.New("-duration and -rounds must be above zero")
	case o.Warmup < 0 || o.Payload < 0:
		return errors.New("-warmup and -payload must not be negative")
	}
	return nil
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
