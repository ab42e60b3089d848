package main

import (
	"context"
	"fmt"
	"slices"

	redigo "github.com/gomodule/redigo/redis"

	"tuplespace.example/tsd/internal/loadgen"
)

// The names of the one stream, its consumer group, and the one list.
const redisStream, redisGroup, redisList = "jobs", "workers", "batches"

// A waitPolicy says which of a job's three commands are followed by WAIT.
type waitPolicy string

const (
	// waitAlways has every step on all three servers before it counts, as tsd does.
	waitAlways waitPolicy = "Redis Streams"
	// waitExceptTakes is faster, and after a failover may give a job to a second worker.
	waitExceptTakes waitPolicy = "Redis Streams, no WAIT on the take"
)

// streamSide makes a job of XADD, XREADGROUP and XACK. Redis is spared the XDEL
// that would free the job's memory, as tsd's commit does: the stream is deleted
// between runs. Callers that share a client become one loop, as in side.
func (c redis) streamSide(cfg loadgen.Config, policy waitPolicy) side {
	width := cfg.Callers / cfg.Clients
	cfg.Callers = cfg.Clients
	return side{label: string(policy), servers: c.group, run: func(ctx context.Context) (loadgen.Result, error) {
		if err := c.resetStream(ctx); err != nil {
			return loadgen.Result{}, err
		}
		return loadgen.Run(ctx, cfg, func(ctx context.Context) (loadgen.Driver, error) {
			conn, err := c.connect(ctx, width)
			return streamConn{conn, policy}, err
		})
	}}.inBatches(width)
}

func (c redis) resetStream(ctx context.Context) error {
	conn, err := c.connect(ctx, 1)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.Send("DEL", redisStream) // replicated reports the error
	_ = conn.Send("XGROUP", "CREATE", redisStream, redisGroup, "$", "MKSTREAM")
	_, err = conn.replicated()
	return err
}

type streamConn struct {
	*redisConn
	policy waitPolicy
}

func (c streamConn) Out(_ context.Context, _ int, payload string) error {
	for range c.width {
		_ = c.Send("XADD", redisStream, "*", "p", payload) // replicated reports the error
	}
	_, err := c.replicated()
	return err
}

func (c streamConn) In(_ context.Context, caller int) (string, error) {
	ids, payloads, err := c.take(caller)
	if err != nil {
		return "", err
	}
	acknowledged, err := redigo.Int(c.doReplicated("XACK", append([]any{redisStream, redisGroup}, ids...)...))
	if err != nil {
		return "", err
	}
	if acknowledged != c.width {
		return "", fmt.Errorf("XACK ended %d jobs, not %d", acknowledged, c.width)
	}
	return samePayload(payloads, c.width)
}

func (c streamConn) take(caller int) (ids []any, payloads []string, _ error) {
	do := c.doReplicated
	if c.policy == waitExceptTakes {
		do = c.Do
	}
	streams, err := redigo.Values(do("XREADGROUP", "GROUP", redisGroup, caller, "COUNT", c.width, "STREAMS", redisStream, ">"))
	if err != nil {
		return nil, nil, err
	}
	// The reply is [[stream, [[id, [field, value]], …]]].
	for _, entry := range streams[0].([]any)[1].([]any) {
		parts := entry.([]any)
		ids, payloads = append(ids, parts[0]), append(payloads, string(parts[1].([]any)[1].([]byte)))
	}
	return ids, payloads, nil
}

// listSide makes a batch of one RPUSH of many values, and one LPOP with a count.
func (c redis) listSide(cfg loadgen.Config, width int) side {
	return loadSide("Redis", c.group, cfg, func(ctx context.Context) (loadgen.Driver, error) {
		conn, err := c.connect(ctx, width)
		return listConn{conn}, err
	}).inBatches(width)
}

type listConn struct{ *redisConn }

func (c listConn) Out(_ context.Context, _ int, payload string) error {
	_, err := c.doReplicated("RPUSH", append([]any{redisList}, slices.Repeat([]any{payload}, c.width)...)...)
	return err
}

func (c listConn) In(context.Context, int) (string, error) {
	payloads, err := redigo.Strings(c.doReplicated("LPOP", redisList, c.width))
	if err != nil {
		return "", err
	}
	return samePayload(payloads, c.width)
}
