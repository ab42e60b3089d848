package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"tuplespace.example/tsd/internal/loadgen"
)

// etcd is three members with the default timers, which sync a write on two of them.
//
// Callers share one gRPC connection straight to the leader, so that nothing is
// forwarded. There is no TLS, authentication or compaction.
type etcd struct{ group }

func (l *lab) startEtcd(ctx context.Context) (etcd, error) {
	addrs, err := l.freeAddrs(6)
	if err != nil {
		return etcd{}, err
	}
	var members []string
	for i, peer := range addrs[3:] {
		members = append(members, fmt.Sprintf("m%d=http://%s", i, peer))
	}
	var c etcd
	for i, addr := range addrs[:3] {
		client, peer := "http://"+addr, "http://"+addrs[3+i]
		p, err := l.start(addr, "etcd", "--name", "m"+strconv.Itoa(i), "--data-dir", "data",
			"--listen-client-urls", client, "--advertise-client-urls", client,
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--initial-cluster", strings.Join(members, ","), "--logger", "zap", "--log-level", "error")
		if err != nil {
			return etcd{}, err
		}
		c.group = append(c.group, p)
	}
	return c, c.await(ctx, "etcd to be healthy", func(ctx context.Context) error {
		for _, p := range c.group {
			if _, err := get(ctx, p, "/health"); err != nil {
				return err
			}
		}
		return nil
	})
}

func connectEtcd(ctx context.Context, members ...*process) (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{Context: ctx, Endpoints: group(members).addrs(), Logger: zap.NewNop()})
}

func (c etcd) leader(ctx context.Context) (*process, error) {
	client, err := connectEtcd(ctx, c.group...)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	for _, p := range c.group {
		s, err := client.Status(ctx, p.addr)
		if err != nil {
			return nil, err
		}
		if s.Leader == s.Header.MemberId {
			return p, nil
		}
	}
	return nil, errors.New("etcd has no leader")
}

func (c etcd) dial(ctx context.Context) (loadgen.Driver, error) {
	leader, err := c.leader(ctx)
	if err != nil {
		return nil, err
	}
	client, err := connectEtcd(ctx, leader)
	return etcdDriver{client}, err
}

// etcdDriver makes a pair of a put and a delete that returns the value. Its reads
// are linearizable, which is etcd's default.
type etcdDriver struct{ client *clientv3.Client }

func (d etcdDriver) Close() error { return d.client.Close() }

func (d etcdDriver) Out(ctx context.Context, caller int, payload string) error {
	_, err := d.client.Put(ctx, "q/"+strconv.Itoa(caller), payload)
	return err
}

func (d etcdDriver) In(ctx context.Context, caller int) (string, error) {
	r, err := d.client.Delete(ctx, "q/"+strconv.Itoa(caller), clientv3.WithPrevKV())
	if err != nil || len(r.PrevKvs) == 0 {
		return "no key", err
	}
	return string(r.PrevKvs[0].Value), nil
}

func (d etcdDriver) Put(ctx context.Context, key int, payload string) error {
	_, err := d.client.Put(ctx, "k/"+strconv.Itoa(key), payload)
	return err
}

func (d etcdDriver) Read(ctx context.Context, key int) (string, error) {
	r, err := d.client.Get(ctx, "k/"+strconv.Itoa(key))
	if err != nil || len(r.Kvs) == 0 {
		return "no key", err
	}
	return string(r.Kvs[0].Value), nil
}
