package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"time"
)

// failoverCallers is few, so that the longest write is the gap and not a queue.
const failoverCallers = 4

// A victim is the part that a server plays when it is killed.
type victim struct {
	row, about     string
	primary, leads bool
	boundMS        float64
}

var victims = []victim{
	{"follower", "a follower", false, false, 200},
	{"primary", "the primary", true, false, 200},
	{"leader", "a primary that leads the manager", true, true, 400},
}

// failover kills one server of a new cluster each time. etcd loses a follower
// beside tsd's follower, and its leader beside the others.
func failover(ctx context.Context, l *lab) error {
	etcdGaps := map[bool]*series{false: seriesOf("etcd's follower"), true: seriesOf("etcd's leader")}
	for _, v := range victims {
		if !l.wants(v.row) {
			continue
		}
		ours, theirs := seriesOf("tsd"), etcdGaps[v.primary]
		for round := range l.Rounds {
			if err := l.sample(ctx, v.row, ours, v.inTSD); err != nil {
				return err
			}
			if l.alone || len(theirs.Samples) > round {
				continue
			}
			if err := l.sample(ctx, v.row, theirs, v.inEtcd); err != nil {
				return err
			}
		}
		if l.alone {
			theirs = nil
		}
		about := "the longest write after kill -9 of " + v.about
		l.add(figure{Row: v.row, About: about, Unit: "ms", Ours: ours, Beside: theirs, Target: atMost(v.boundMS)})
	}
	return nil
}

// sample adds to s the milliseconds that f measures, and clears the lab.
func (l *lab) sample(ctx context.Context, row string, s *series, f func(context.Context, *lab) (float64, error)) error {
	ms, err := f(ctx, l)
	if err != nil {
		return fmt.Errorf("%s, %s: %w", row, s.Label, err)
	}
	log.Printf("  %-20s %-18s %9s ms", row, s.Label, number(ms))
	s.Samples = append(s.Samples, ms)
	l.clear()
	return nil
}

func (v victim) inTSD(ctx context.Context, l *lab) (float64, error) {
	c, err := l.startTSD(ctx, "always")
	if err != nil {
		return 0, err
	}
	p, name, err := v.cast(ctx, c)
	if err != nil {
		return 0, err
	}
	cl, err := l.connect(ctx, c)
	if err != nil {
		return 0, err
	}
	w, during, err := underWrites(ctx, failoverCallers, pairsIn(cl.Space(name), l.payload()), func(ctx context.Context) error {
		ok, err := v.playedBy(ctx, c, p, name)
		if !ok {
			return errors.Join(err, errors.New("the servers changed parts before the kill"))
		}
		group{p}.kill()
		return nil
	})
	return w.longest(during), err
}

// cast finds a server, and a space in which it plays the part.
func (v victim) cast(ctx context.Context, c tsd) (*process, string, error) {
	for i := range 100 {
		name := space + strconv.Itoa(i)
		for _, p := range c.group {
			ok, err := v.playedBy(ctx, c, p, name)
			if ok || err != nil {
				return p, name, err
			}
		}
	}
	return nil, "", fmt.Errorf("no server is %s in any of 100 spaces", v.about)
}

func (v victim) playedBy(ctx context.Context, c tsd, p *process, space string) (bool, error) {
	s, err := status(ctx, p)
	if err != nil {
		return false, err
	}
	primary, err := c.primaryOf(ctx, space)
	return err == nil && (primary == p) == v.primary && (s.ManagerLeader == p.addr) == v.leads, err
}

// inEtcd spares etcd's client from finding out who died: it talks only to the
// survivors, and gives up early on a put that went to the dead leader.
func (v victim) inEtcd(ctx context.Context, l *lab) (float64, error) {
	c, err := l.startEtcd(ctx)
	if err != nil {
		return 0, err
	}
	p, err := c.leader(ctx)
	if err != nil {
		return 0, err
	}
	if !v.primary {
		p = c.without(p)[0]
	}
	cl, err := connectEtcd(ctx, c.without(p)...)
	if err != nil {
		return 0, err
	}
	defer cl.Close()
	put := func(ctx context.Context, caller, _ int) error {
		return c.without(p).await(ctx, "a put", func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
			defer cancel()
			return etcdDriver{cl}.Out(ctx, caller, l.payload())
		})
	}
	w, during, err := underWrites(ctx, failoverCallers, put, func(context.Context) error {
		group{p}.kill()
		return nil
	})
	return w.longest(during), err
}
