package main

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"tuplespace.example/tsd/internal/loadgen"
)

// nats is three JetStream servers with streams of three replicas in files.
//
// It acknowledges a write once two have it, and before any has synced it, so it
// promises less than tsd --sync always. Callers share one connection straight to
// the stream's leader. A pair can be made in two ways, and both are measured.
type nats struct{ group }

const (
	natsQueue  = "queue"
	natsBucket = "pairs"
)

func (l *lab) startNATS(ctx context.Context) (nats, error) {
	addrs, err := l.freeAddrs(6)
	if err != nil {
		return nats{}, err
	}
	var c nats
	for i, addr := range addrs[:3] {
		host, port, _ := net.SplitHostPort(addr)
		p, err := l.start(addr, "nats-server", "--name", addr, "--addr", host, "--port", port,
			"--jetstream", "--store_dir", "data", "--cluster_name", "bench",
			"--cluster", "nats://"+addrs[3+i], "--routes", "nats://"+strings.Join(addrs[3:], ",nats://"))
		if err != nil {
			return nats{}, err
		}
		c.group = append(c.group, p)
	}
	return c, c.await(ctx, "NATS to make its streams", c.createStreams)
}

func (c nats) createStreams(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	js, err := connectNATS(c.group[0].addr)
	if err != nil {
		return err
	}
	defer js.Conn().Close()
	queue, err := js.CreateStream(ctx, jetstream.StreamConfig{
		Name: natsQueue, Subjects: []string{natsQueue}, Retention: jetstream.WorkQueuePolicy, Replicas: 3,
	})
	if err != nil {
		return err
	}
	if _, err := queue.CreateOrUpdateConsumer(ctx, jetstream.ConsumerConfig{Durable: natsQueue}); err != nil {
		return err
	}
	_, err = js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: natsBucket, Replicas: 3})
	return err
}

func connectNATS(addr string) (jetstream.JetStream, error) {
	conn, err := natsgo.Connect("nats://"+addr, natsgo.NoReconnect())
	if err != nil {
		return nil, err
	}
	return jetstream.New(conn)
}

// connectLeader connects to a stream's leader. A server's name is its address.
func (c nats) connectLeader(ctx context.Context, stream string) (jetstream.JetStream, error) {
	js, err := connectNATS(c.group[0].addr)
	if err != nil {
		return nil, err
	}
	defer js.Conn().Close()
	s, err := js.Stream(ctx, stream)
	if err != nil {
		return nil, err
	}
	leader, err := c.at(s.CachedInfo().Cluster.Leader)
	if err != nil {
		return nil, fmt.Errorf("finding the leader of %s: %w", stream, err)
	}
	return connectNATS(leader.addr)
}

// natsDriver is what the two drivers share.
type natsDriver struct {
	queueOnly
	js jetstream.JetStream
}

func (d natsDriver) Close() error {
	d.js.Conn().Close()
	return nil
}

// queueDriver makes a pair of a publish to a work queue and a delivery whose
// acknowledgement is confirmed. All callers share one consumer, which pulls ahead
// of them, so a take asks for nothing and may get any caller's message.
type queueDriver struct {
	natsDriver
	consuming jetstream.ConsumeContext
	delivered chan jetstream.Msg
}

func (c nats) dialQueue(ctx context.Context) (loadgen.Driver, error) {
	js, err := c.connectLeader(ctx, natsQueue)
	if err != nil {
		return nil, err
	}
	d := &queueDriver{natsDriver: natsDriver{js: js}, delivered: make(chan jetstream.Msg, 1024)}
	consumer, err := js.Consumer(ctx, natsQueue, natsQueue)
	if err == nil {
		d.consuming, err = consumer.Consume(func(m jetstream.Msg) { d.delivered <- m })
	}
	if err != nil {
		js.Conn().Close()
		return nil, err
	}
	return d, nil
}

func (d *queueDriver) Close() error {
	d.consuming.Stop()
	return d.natsDriver.Close()
}

func (d *queueDriver) Out(ctx context.Context, _ int, payload string) error {
	_, err := d.js.Publish(ctx, natsQueue, []byte(payload))
	return err
}

func (d *queueDriver) In(ctx context.Context, _ int) (string, error) {
	select {
	case m := <-d.delivered:
		return string(m.Data()), m.DoubleAck(ctx)
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// bucketDriver makes a pair of a put and a delete in a key-value bucket. A delete
// returns no value, and NATS is spared the read that would fetch it.
type bucketDriver struct {
	natsDriver
	bucket  jetstream.KeyValue
	payload string
}

func (c nats) dialBucket(payload string) dialer {
	return func(ctx context.Context) (loadgen.Driver, error) {
		js, err := c.connectLeader(ctx, "KV_"+natsBucket)
		if err != nil {
			return nil, err
		}
		bucket, err := js.KeyValue(ctx, natsBucket)
		if err != nil {
			js.Conn().Close()
			return nil, err
		}
		return bucketDriver{natsDriver{js: js}, bucket, payload}, nil
	}
}

func (d bucketDriver) Out(ctx context.Context, caller int, payload string) error {
	_, err := d.bucket.PutString(ctx, strconv.Itoa(caller), payload)
	return err
}

func (d bucketDriver) In(ctx context.Context, caller int) (string, error) {
	return d.payload, d.bucket.Delete(ctx, strconv.Itoa(caller))
}
