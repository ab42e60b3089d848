package main

import (
	"context"
	"time"

	"tuplespace.example/tsd/internal/loadgen"
)

// callers is how many callers share a client wherever a row does not say.
const callers = 64

// peers compares synced pairs with etcd's and NATS's.
func peers(ctx context.Context, l *lab) error {
	if !l.wants("etcd", "nats-queue", "nats-bucket") {
		return nil
	}
	ours, err := l.startTSD(ctx, "always")
	if err != nil {
		return err
	}
	cfg := l.config(loadgen.Pairs, callers, 1)
	var rows []pairing
	enter := func(row string, bound float64, s side) {
		rows = append(rows, pairing{figure{Row: row, About: describe(cfg), Unit: "pairs/s", Target: ratioAtLeast(bound)}, s})
	}
	if l.wants("etcd") {
		c, err := l.startEtcd(ctx)
		if err != nil {
			return err
		}
		enter("etcd", 7, loadSide("etcd", c.group, cfg, c.dial))
	}
	if l.wants("nats-queue", "nats-bucket") {
		c, err := l.startNATS(ctx)
		if err != nil {
			return err
		}
		enter("nats-queue", 3, loadSide("NATS queue", c.group, cfg, c.dialQueue))
		enter("nats-bucket", 3, loadSide("NATS bucket", c.group, cfg, c.dialBucket(l.payload())))
	}
	return l.amongPeers(ctx, ours.side("tsd", cfg, ours.dial), rows...)
}

// reads compares linearizable reads of random keys with etcd's.
func reads(ctx context.Context, l *lab) error {
	const row = "reads"
	if !l.wants(row) {
		return nil
	}
	ours, err := l.startTSD(ctx, "always")
	if err != nil {
		return err
	}
	theirs, err := l.startEtcd(ctx)
	if err != nil {
		return err
	}
	cfg := l.config(loadgen.Reads, callers, 1)
	cfg.Keys = l.Few
	once := cfg
	once.Warmup, once.Duration = 0, time.Millisecond
	for _, s := range []side{ours.side("tsd", once, ours.dial), loadSide("etcd", theirs.group, once, theirs.dial)} {
		if _, err := l.measure(ctx, s); err != nil {
			return err
		}
	}
	rates, err := l.compare(ctx, row, ours.side("tsd", cfg, stored(ours.dial)), loadSide("etcd", theirs.group, cfg, stored(theirs.dial)))
	if err != nil {
		return err
	}
	about := describe(cfg) + ", " + count(l.Few) + " keys"
	l.add(figure{Row: row, About: about, Unit: "reads/s", Ours: rates[0], Beside: rates[1], Target: ratioAtLeast(15)})
	return nil
}

// stored is for a store that has its keys from an earlier run.
func stored(dial dialer) dialer {
	return func(ctx context.Context) (loadgen.Driver, error) {
		d, err := dial(ctx)
		return storedDriver{d}, err
	}
}

type storedDriver struct{ loadgen.Driver }

func (storedDriver) Put(context.Context, int, string) error { return nil }
