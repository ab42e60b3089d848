package main

import (
	"errors"
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// options are the flags. The exported ones shape the figures, and are saved with them.
type options struct {
	Duration time.Duration `json:"duration_ns"`
	Warmup   time.Duration `json:"warmup_ns"`
	Idle     time.Duration `json:"idle_ns"`
	Saturate time.Duration `json:"saturate_ns"`
	Rounds   int           `json:"rounds"`
	Repeats  int           `json:"repeats"`
	Payload  int           `json:"payload_bytes"`
	Tuples   int           `json:"tuples"`
	Few      int           `json:"few"`
	Sizes    []int         `json:"sizes"`
	Waiters  int           `json:"waiters"`
	Writers  int           `json:"writers"`
	Release  string        `json:"release"`

	rows                                 *regexp.Regexp
	alone                                bool
	tsd, tsctl, repo, json, svg, profile string
}

func (o *options) flags() *flag.FlagSet {
	f := flag.NewFlagSet("bench", flag.ExitOnError)
	f.DurationVar(&o.Duration, "duration", 1500*time.Millisecond, "length of one run")
	f.DurationVar(&o.Warmup, "warmup", 300*time.Millisecond, "load before each run that is not measured")
	f.DurationVar(&o.Idle, "idle", 10*time.Second, "how long a cluster is left alone, in idle and after memory's drain")
	f.DurationVar(&o.Saturate, "saturate", time.Minute, "how long saturate keeps the cores busy")
	f.IntVar(&o.Rounds, "rounds", 3, "runs of each side of a rate or a failover")
	f.IntVar(&o.Repeats, "repeats", 1, "runs of join, snapshot, restart and stop")
	f.IntVar(&o.Payload, "payload", 64, "`bytes` in each tuple's string")
	f.IntVar(&o.Tuples, "tuples", million, "tuples in a large space")
	f.IntVar(&o.Few, "few", 10_000, "tuples in a small space, and keys in reads")
	f.Func("sizes", "`numbers` of tuples for memory and restart, such as 1000000,10000000 (default as -tuples)", o.addSizes)
	f.IntVar(&o.Waiters, "waiters", 10_000, "callers that wait, in waiters")
	f.IntVar(&o.Writers, "writers", callers, "callers that make the write load")
	f.Func("row", "measure only the rows whose name, or scenario/name, matches this `regexp`", func(s string) (err error) {
		o.rows, err = regexp.Compile(s)
		return err
	})
	f.StringVar(&o.tsd, "tsd", "tsd", "the server's `binary`")
	f.StringVar(&o.tsctl, "tsctl", "tsctl", "the `binary` that makes the load in release")
	f.StringVar(&o.repo, "repo", ".", "the clone's `directory`, for release and workers")
	f.StringVar(&o.Release, "release", "6a88342", "the `commit` that release compares with")
	f.BoolVar(&o.alone, "alone", false, "leave etcd out of failover, and Redis out of memory")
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

func (o *options) addSizes(list string) error {
	for text := range strings.SplitSeq(list, ",") {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 {
			return fmt.Errorf("%q is not a number from 1", text)
		}
		o.Sizes = append(o.Sizes, n)
	}
	return nil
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
	if o.Sizes == nil {
		o.Sizes = []int{o.Tuples}
	}
	return o, chosen, o.check()
}

func (o *options) check() error {
	switch {
	case min(o.Duration, o.Idle, o.Saturate) <= 0:
		return errors.New("-duration, -idle and -saturate must be above zero")
	case min(o.Rounds, o.Repeats, o.Waiters, o.Writers) < 1:
		return errors.New("-rounds, -repeats, -waiters and -writers must be at least 1")
	case o.Warmup < 0 || o.Payload < 0:
		return errors.New("-warmup and -payload must not be negative")
	case min(o.Tuples, o.Few) < callers:
		return fmt.Errorf("-tuples and -few must be at least %d, a key for each caller", callers)
	}
	return nil
}
