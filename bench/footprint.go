package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"tuplespace.example/tsd/internal/loadgen"
)

// million is the size at which the targets for memory and restarts are stated.
const million = 1_000_000

// scaled returns the bound for n tuples that linear growth allows.
func scaled(bound float64, n int) *target { return atMost(bound * max(float64(n)/million, 1)) }

// memory has rows for each of -sizes, with a sample for each server.
func memory(ctx context.Context, l *lab) error {
	for _, n := range l.Sizes {
		if err := memoryWith(ctx, l, n); err != nil {
			return err
		}
		l.clear()
	}
	return nil
}

func memoryWith(ctx context.Context, l *lab, n int) error {
	fullRow, drainedRow := fmt.Sprint("resident/", n), fmt.Sprint("drained/", n)
	if !l.wants(fullRow, drainedRow) {
		return nil
	}
	theirs, err := redisMemory(ctx, l, n)
	if err != nil {
		return err
	}
	j, err := l.startJobs(ctx, "always", n)
	if err != nil {
		return err
	}
	if err := l.lookUpEverywhere(ctx, j); err != nil {
		return err
	}
	full, err := j.resident("full")
	if err != nil {
		return err
	}
	about := "a server with " + count(n) + " tuples, looked up by key"
	l.add(figure{Row: fullRow, About: about, Unit: "MB", Ours: full, Beside: theirs, Target: scaled(230, n)})
	if !l.wants(drainedRow) {
		return nil
	}
	if err := loadgen.Empty(ctx, j.space); err != nil {
		return err
	}
	if err := sleep(ctx, l.Idle); err != nil {
		return err
	}
	drained, err := j.resident("drained")
	if err != nil {
		return err
	}
	// To count as given back, at least half must be.
	about = fmt.Sprint("the same, ", l.Idle, " after all were taken")
	l.add(figure{Row: drainedRow, About: about, Unit: "MB", Ours: drained, Beside: full, Target: ratioAtMost(0.5)})
	return j.holds(ctx, 0)
}

// lookUpEverywhere asks each server for a key, so that each builds its index, and
// then runs lookups, so that their garbage is in the figure too.
func (l *lab) lookUpEverywhere(ctx context.Context, j *jobs) error {
	for _, p := range j.group {
		body := fmt.Sprintf(`{"template": "(job, %d, ?string)"}`, rand.N(j.n))
		if _, err := request(ctx, p, http.MethodPost, "/v1/spaces/"+space+"/rdp", body); err != nil {
			return err
		}
	}
	_, err := l.measure(ctx, l.repeat("tsd", j, "rdp", j.read))
	return err
}

// redisMemory keeps each job as a string under the key job:i.
func redisMemory(ctx context.Context, l *lab, n int) (*series, error) {
	if l.alone {
		return nil, nil
	}
	defer l.clear()
	c, err := l.startRedis(ctx, "background")
	if err != nil {
		return nil, err
	}
	conn, err := c.connect(ctx, 1000)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	for stored := 0; stored < n; stored += conn.width {
		if n-stored < conn.width {
			conn.width = 1
		}
		if err := conn.Put(ctx, stored/conn.width, l.payload()); err != nil {
			return nil, err
		}
	}
	return c.resident("Redis")
}

// resident returns the megabytes that each has in memory.
func (g group) resident(label string) (*series, error) {
	all, err := g.usage()
	s := &series{Label: label}
	for _, u := range all {
		s.Samples = append(s.Samples, float64(u.resident)/1e6)
	}
	return s, err
}

// idle has a sample for each node of a cluster with a client that does nothing.
func idle(ctx context.Context, l *lab) error {
	const row = "idle"
	if !l.wants(row) {
		return nil
	}
	j, err := l.startJobs(ctx, "always", l.Few)
	if err != nil {
		return err
	}
	before, err := j.usage()
	if err != nil {
		return err
	}
	start := time.Now()
	if err := sleep(ctx, l.Idle); err != nil {
		return err
	}
	after, err := j.usage()
	if err != nil {
		return err
	}
	shares := seriesOf("tsd")
	for i := range after {
		shares.Samples = append(shares.Samples, 100*float64(after[i].cpu-before[i].cpu)/float64(time.Since(start)))
	}
	l.add(figure{Row: row, About: fmt.Sprint("a node's share of a core over ", l.Idle), Unit: "%", Ours: shares, Target: atMost(2)})
	return j.running()
}
