package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"

	redigo "github.com/gomodule/redigo/redis"

	"tuplespace.example/tsd/internal/loadgen"
)

// redis is a primary, which comes first, and two replicas.
//
// Its setup is the fastest in which a write is on all three before it counts. It
// takes no snapshots and never rewrites its log, so it never forks under load.
// Beside --sync background it writes nothing to disk at all. A command and its
// WAIT go in one write, through a client that has no pool or goroutines.
type redis struct{ group }

func (l *lab) startRedis(ctx context.Context, sync string) (redis, error) {
	addrs, err := l.freeAddrs(3)
	if err != nil {
		return redis{}, err
	}
	var c redis
	for i, addr := range addrs {
		host, port, _ := net.SplitHostPort(addr)
		args := []string{"--bind", host, "--port", port, "--save", "", "--repl-diskless-sync-delay", "0"}
		if sync == "always" {
			args = append(args, "--appendonly", "yes", "--appendfsync", "always", "--auto-aof-rewrite-percentage", "0")
		}
		if i > 0 {
			_, primary, _ := net.SplitHostPort(addrs[0])
			args = append(args, "--replicaof", host, primary)
		}
		p, err := l.start(addr, "redis-server", args...)
		if err != nil {
			return redis{}, err
		}
		c.group = append(c.group, p)
	}
	return c, c.await(ctx, "Redis to replicate", func(ctx context.Context) error {
		conn, err := c.connect(ctx, 1)
		if err != nil {
			return err
		}
		defer conn.Close()
		// The first write may reach the replicas in their copy, up to a second before
		// the stream of commands starts. The second has to come through the stream.
		return errors.Join(conn.Put(ctx, 0, ""), conn.Put(ctx, 0, ""))
	})
}

// redisConn is a connection for one caller, which sends width commands at a time,
// each for a key of its own, and then one WAIT.
type redisConn struct {
	redigo.Conn
	width int
	stop  func() bool
}

func (c redis) connect(ctx context.Context, width int) (*redisConn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", c.group[0].addr)
	if err != nil {
		return nil, err
	}
	// Closing the socket ends a call, which so needs no deadline of its own.
	stop := context.AfterFunc(ctx, func() { socket.Close() })
	return &redisConn{redigo.NewConn(socket, 0, 0), width, stop}, nil
}

func (c *redisConn) Close() error {
	c.stop()
	return c.Conn.Close()
}

// write sends the command for each key of a group, and returns the replies once
// both replicas have them all.
func (c *redisConn) write(command, prefix string, group int, args ...any) ([]any, error) {
	args = append([]any{nil}, args...)
	for i := range c.width {
		args[0] = prefix + strconv.Itoa(group*c.width+i)
		_ = c.Send(command, args...) // replicated reports the error
	}
	return c.replicated()
}

// doReplicated is Do with a WAIT in the same write.
func (c *redisConn) doReplicated(command string, args ...any) (any, error) {
	_ = c.Send(command, args...) // replicated reports the error
	replies, err := c.replicated()
	if err != nil {
		return nil, err
	}
	return replies[0], nil
}

// replicated returns the replies to the commands that were sent, once both replicas
// have their writes.
func (c *redisConn) replicated() ([]any, error) {
	_ = c.Send("WAIT", 2, 0)
	replies, err := redigo.Values(c.Do(""))
	if err != nil {
		return nil, err
	}
	for _, reply := range replies {
		if err, ok := reply.(redigo.Error); ok {
			return nil, err
		}
	}
	wait := len(replies) - 1
	if replies[wait] != int64(2) {
		return nil, fmt.Errorf("WAIT found %v replicas, not 2", replies[wait])
	}
	return replies[:wait], nil
}

func (c *redisConn) Out(_ context.Context, caller int, payload string) error {
	_, err := c.write("RPUSH", "q:", caller, payload)
	return err
}

func (c *redisConn) In(_ context.Context, caller int) (string, error) {
	replies, err := c.write("LPOP", "q:", caller)
	if err != nil {
		return "", err
	}
	first, _ := replies[0].([]byte)
	for _, reply := range replies {
		if payload, ok := reply.([]byte); !ok || string(payload) != string(first) {
			return "", errors.New("LPOP did not return what was pushed")
		}
	}
	return string(first), nil
}

func (c *redisConn) Put(_ context.Context, key int, payload string) error {
	_, err := c.write("SET", "job:", key, payload)
	return err
}

func (c *redisConn) Read(_ context.Context, key int) (string, error) {
	return redigo.String(c.Do("GET", "job:"+strconv.Itoa(key)))
}

// side returns Redis's side of a row. Callers that share a client become one loop
// that sends a command for each of them: Redis always gets a full batch, and is
// spared the hand-over between goroutines that tsd's client pays for.
func (c redis) side(cfg loadgen.Config) side {
	width := cfg.Callers / cfg.Clients
	cfg.Callers = cfg.Clients
	dial := func(ctx context.Context) (loadgen.Driver, error) { return c.connect(ctx, width) }
	return loadSide("Redis", c.group, cfg, dial).inBatches(width)
}
