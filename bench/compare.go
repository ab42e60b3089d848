package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/internal/loadgen"
)

// A side is one of the things that a row compares.
type side struct {
	label   string
	servers group
	isTSD   bool
	// prepare, if set, comes before each run, and is not measured.
	prepare func(context.Context) error
	run     func(context.Context) (loadgen.Result, error)
}

// A trial is one run of a side.
type trial struct {
	loadgen.Result
	// ServerCPU, summed over the servers, and ClientCPU are microseconds an
	// operation. They take the warm-up to have had the run's own rate.
	ServerCPU float64 `json:"server_cpu_us"`
	ClientCPU float64 `json:"client_cpu_us"`
}

type dialer func(context.Context) (loadgen.Driver, error)

func loadSide(label string, servers group, cfg loadgen.Config, dial dialer) side {
	return side{label: label, servers: servers, run: func(ctx context.Context) (loadgen.Result, error) {
		return loadgen.Run(ctx, cfg, dial)
	}}
}

func (c tsd) side(label string, cfg loadgen.Config, dial dialer) side {
	s := loadSide(label, c.group, cfg, dial)
	s.isTSD = true
	return s
}

func (l *lab) config(w loadgen.Workload, callers, clients int) loadgen.Config {
	return loadgen.Config{Workload: w, Callers: callers, Clients: clients, Size: l.Payload, Warmup: l.Warmup, Duration: l.Duration}
}

// compare returns each side's operations a second. The sides take turns, and
// each round starts with another, so that a machine's drift falls on all alike.
func (l *lab) compare(ctx context.Context, row string, sides ...side) ([]*series, error) {
	all := make([]*series, len(sides))
	for i, s := range sides {
		all[i] = &series{Label: s.label}
	}
	for round := range l.Rounds {
		for turn := range sides {
			i := (round + turn) % len(sides)
			t, err := l.measure(ctx, sides[i])
			if err != nil {
				return nil, fmt.Errorf("%s, %s: %w", row, sides[i].label, err)
			}
			log.Printf("  %-24s %-22s %9s a second", row, sides[i].label, number(t.PerSecond))
			all[i].Samples, all[i].Trials = append(all[i].Samples, t.PerSecond), append(all[i].Trials, t)
		}
	}
	for _, s := range sides {
		if l.profile != "" && s.isTSD {
			if err := l.saveProfiles(ctx, row, s); err != nil {
				return nil, fmt.Errorf("profiling %s: %w", row, err)
			}
		}
	}
	return all, nil
}

func (l *lab) measure(ctx context.Context, s side) (trial, error) {
	ctx, cancel := context.WithTimeout(ctx, l.Warmup+l.Duration+serverTimeout)
	defer cancel()
	if s.prepare != nil {
		if err := s.prepare(ctx); err != nil {
			return trial{}, err
		}
	}
	serverBefore, clientBefore, err := cpuOf(s)
	if err != nil {
		return trial{}, err
	}
	r, err := s.run(ctx)
	if err != nil {
		return trial{}, err
	}
	server, client, err := cpuOf(s)
	operations := r.PerSecond * (r.Seconds + r.Warmup.Seconds())
	each := func(d time.Duration) float64 { return float64(d.Microseconds()) / operations }
	return trial{r, each(server - serverBefore), each(client - clientBefore)}, err
}

func cpuOf(s side) (servers, client time.Duration, err error) {
	self, err := usageOf(os.Getpid())
	if err != nil {
		return 0, 0, err
	}
	all, err := s.servers.usage()
	for _, u := range all {
		servers += u.cpu
	}
	return servers, self.cpu + self.childrenCPU, err
}

// saveProfiles makes a run of its own, since profiling slows what it looks at.
func (l *lab) saveProfiles(ctx context.Context, row string, s side) error {
	if err := os.MkdirAll(l.profile, 0o755); err != nil {
		return err
	}
	name := strings.NewReplacer("/", "-", " ", "-", ",", "").Replace(l.section.Name + "/" + row + "/" + s.label)
	prefix := filepath.Join(l.profile, name)
	file, err := os.Create(prefix + ".load.prof")
	if err != nil {
		return err
	}
	defer file.Close()
	if err := pprof.StartCPUProfile(file); err != nil {
		return err
	}
	defer pprof.StopCPUProfile()

	primary, err := tsd{s.servers}.primary(ctx)
	if err != nil {
		return err
	}
	tasks, ctx := errgroup.WithContext(ctx)
	route := fmt.Sprintf("/debug/pprof/profile?seconds=%.0f", math.Ceil((l.Warmup + l.Duration).Seconds()))
	roles := []string{"primary", "follower1", "follower2"}
	for i, p := range append(group{primary}, s.servers.without(primary)...) {
		tasks.Go(func() error {
			profile, err := get(ctx, p, route)
			if err != nil {
				return err
			}
			return os.WriteFile(prefix+"."+roles[i]+".prof", profile, 0o644)
		})
	}
	tasks.Go(func() error {
		_, err := l.measure(ctx, s)
		return err
	})
	return tasks.Wait()
}
