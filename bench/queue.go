package main

import (
	"context"
	"slices"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/loadgen"
	"tuplespace.example/tsd/tuplespace"
)

// wholeJobs measures a put, a leased take and a commit, on one queue that all
// callers share. Only the rows with a client for each caller have a target.
func wholeJobs(ctx context.Context, l *lab) error {
	return l.inEachMode(ctx, []string{"single", "separate", "shared", "unwaited", "nats"}, func(sync string, ours tsd) error {
		streams, err := l.startRedis(ctx, sync)
		if err != nil {
			return err
		}
		for _, s := range shapes {
			cfg := l.config(loadgen.Pairs, s.callers, s.clients)
			row := func(name string) figure { return figure{Row: sync + "/" + name, About: describe(cfg), Unit: "jobs/s"} }
			rows := []pairing{{row(s.name), streams.streamSide(cfg, waitAlways)}}
			switch {
			case s.name == "separate":
				rows[0].Target = ratioAtLeast(1)
				rows = append(rows, pairing{row("unwaited"), streams.streamSide(cfg, waitExceptTakes)})
			case s.name == "shared" && l.wants(sync+"/nats"):
				// JetStream is fastest through one connection that pulls ahead of its callers.
				c, err := l.startNATS(ctx)
				if err != nil {
					return err
				}
				rows = append(rows, pairing{row("nats"), loadSide("JetStream", c.group, cfg, c.dialQueue)})
			}
			if err := l.amongPeers(ctx, ours.side("tsd", cfg, ours.dialQueue(1, leased)), rows...); err != nil {
				return err
			}
		}
		return nil
	})
}

// A batch has batchWidth tuples, and batchCallers keep the servers busy with them.
const batchWidth, batchCallers = 64, 4

// batches measures callers that put and take many at a time, on both sides.
func batches(ctx context.Context, l *lab) error {
	return l.inEachMode(ctx, []string{"pairs", "jobs"}, func(sync string, ours tsd) error {
		theirs, err := l.startRedis(ctx, sync)
		if err != nil {
			return err
		}
		cfg := l.config(loadgen.Pairs, batchCallers, batchCallers)
		about := describe(cfg) + ", in batches of " + count(batchWidth)
		err = l.amongPeers(ctx, ours.side("tsd", cfg, ours.dialQueue(batchWidth, plain)).inBatches(batchWidth),
			pairing{figure{Row: sync + "/pairs", About: about, Unit: "pairs/s"}, theirs.listSide(cfg, batchWidth)})
		if err != nil {
			return err
		}
		wide := cfg
		wide.Callers *= batchWidth
		return l.amongPeers(ctx, ours.side("tsd", cfg, ours.dialQueue(batchWidth, leased)).inBatches(batchWidth),
			pairing{figure{Row: sync + "/jobs", About: about, Unit: "jobs/s"}, theirs.streamSide(wide, waitAlways)})
	})
}

// A takeStyle says whether a take is in a transaction, which is then committed.
type takeStyle bool

const (
	plain  takeStyle = false
	leased takeStyle = true
)

// tsdQueue puts and takes width tuples of ("job", payload) at a time.
type tsdQueue struct {
	queueOnly
	*client.Client
	space *client.Space
	width int
	style takeStyle
}

func (c tsd) dialQueue(width int, style takeStyle) dialer {
	return func(ctx context.Context) (loadgen.Driver, error) {
		cl, err := client.Dial(ctx, c.addrs())
		if err != nil {
			return nil, err
		}
		return tsdQueue{Client: cl, space: cl.Space(space), width: width, style: style}, nil
	}
}

func (q tsdQueue) Out(ctx context.Context, _ int, payload string) error {
	_, err := q.space.PutAll(ctx, slices.Repeat([]tuplespace.Tuple{{"job", payload}}, q.width))
	return err
}

func (q tsdQueue) In(ctx context.Context, _ int) (string, error) {
	taken, err := q.take(ctx)
	if err != nil {
		return "", err
	}
	payloads := make([]string, len(taken))
	for i, m := range taken {
		payloads[i] = m.Tuple[1].(string)
	}
	return samePayload(payloads, q.width)
}

// take need not wait, since each caller has put as many as it takes.
func (q tsdQueue) take(ctx context.Context) ([]client.Match, error) {
	if q.style == plain {
		return q.space.Take(ctx, q.width, 0, "job", tuplespace.String)
	}
	tx := q.space.Begin()
	taken, err := tx.Take(ctx, q.width, 0, "job", tuplespace.String)
	if err != nil {
		_ = tx.Abort() // The run has failed already.
		return nil, err
	}
	return taken, tx.Commit(ctx)
}
