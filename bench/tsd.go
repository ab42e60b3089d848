package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/loadgen"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

// space is where every scenario keeps its tuples.
const space = "bench"

// tsd is a cluster of real processes, with default settings but for --sync.
type tsd struct{ group }

func (l *lab) startTSD(ctx context.Context, sync string) (tsd, error) {
	return l.startCluster(ctx, l.tsd, sync)
}

func (l *lab) startCluster(ctx context.Context, binary, sync string) (tsd, error) {
	addrs, err := l.freeAddrs(3)
	if err != nil {
		return tsd{}, err
	}
	var c tsd
	for _, addr := range addrs {
		p, err := l.startNode(binary, addr, addrs, "--expect", "3", "--sync", sync)
		if err != nil {
			return tsd{}, err
		}
		c.group = append(c.group, p)
	}
	return c, c.awaitWhole(ctx)
}

func (l *lab) startNode(binary, addr string, join []string, flags ...string) (*process, error) {
	flags = append(flags, "--listen", addr, "--data-dir", "data", "--join", strings.Join(join, ","))
	return l.start(addr, binary, flags...)
}

// awaitWhole waits until each node says that all are live and hold every bucket,
// and that the manager could lose one.
func (c tsd) awaitWhole(ctx context.Context) error {
	return c.await(ctx, "tsd to be whole", func(ctx context.Context) error {
		for _, p := range c.group {
			s, err := status(ctx, p)
			if err != nil {
				return err
			}
			settled := s.Buckets == adminapi.Buckets{Total: s.Buckets.Total}
			if full(s) != len(c.group) || !settled || s.Survives < 1 || s.Trouble != "" || s.ManagerLeader == "" {
				return fmt.Errorf("%s reports %+v", p.name(), s)
			}
		}
		return nil
	})
}

// full counts the live nodes that hold every bucket.
func full(s adminapi.Status) (n int) {
	for _, node := range s.Nodes {
		if node.State == "live" && node.Copies == s.Buckets.Total {
			n++
		}
	}
	return n
}

func status(ctx context.Context, p *process) (s adminapi.Status, err error) {
	err = getJSON(ctx, p, "/v1/status", &s)
	return s, err
}

func (c tsd) dial(ctx context.Context) (loadgen.Driver, error) {
	cl, err := client.Dial(ctx, c.addrs())
	if err != nil {
		return nil, err
	}
	return loadgen.NewTSD(cl, space), nil
}

func get(ctx context.Context, p *process, path string) ([]byte, error) {
	return request(ctx, p, http.MethodGet, path, "")
}

func request(ctx context.Context, p *process, method, path, content string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+p.addr+path, strings.NewReader(content))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	return send(http.DefaultClient, req)
}

func getJSON(ctx context.Context, p *process, path string, answer any) error {
	body, err := get(ctx, p, path)
	if err != nil {
		return err
	}
	return json.Unmarshal(body, answer)
}

// primary returns the primary of the benchmark's space.
func (c tsd) primary(ctx context.Context) (*process, error) {
	return c.primaryOf(ctx, space)
}

func (c tsd) primaryOf(ctx context.Context, space string) (*process, error) {
	var answer struct{ Primary string }
	if err := getJSON(ctx, c.group[0], "/v1/spaces/"+space, &answer); err != nil {
		return nil, err
	}
	return c.at(answer.Primary)
}
