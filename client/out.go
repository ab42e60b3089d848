package client

import (
	"context"
	"fmt"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// Out adds the tuple with the given fields. When it returns nil, every copy of
// the space has the tuple.
func (s *Space) Out(ctx context.Context, fields ...any) error {
	_, err := s.Put(ctx, fields)
	return err
}

// A PutOption changes what [Space.Put] and [Space.PutAll] do.
type PutOption struct {
	ttl         time.Duration
	conditional bool
	unless      []any
}

// TTL makes the tuples expire after d, and never sooner. Zero means never.
func TTL(d time.Duration) PutOption { return PutOption{ttl: d} }

// Unless makes the call fail with [ErrExists] if the space has a match of
// template. The check and the put are one atomic step.
func Unless(template ...any) PutOption { return PutOption{conditional: true, unless: template} }

// Put adds a tuple and returns its ID. IDs grow within a space, so with [Unless]
// and [TTL] the tuple is a lock and the ID is its fencing token.
func (s *Space) Put(ctx context.Context, tuple tuplespace.Tuple, options ...PutOption) (id uint64, err error) {
	return s.put(ctx, []tuplespace.Tuple{tuple}, options)
}

// PutAll adds up to 10,000 tuples and 16 MiB, in order and in one atomic step,
// and returns their IDs. With no tuples it does nothing.
func (s *Space) PutAll(ctx context.Context, tuples []tuplespace.Tuple, options ...PutOption) (ids []uint64, err error) {
	if len(tuples) == 0 {
		return nil, nil
	}
	first, err := s.put(ctx, tuples, options)
	if err != nil {
		return nil, err
	}
	ids = make([]uint64, len(tuples))
	for i := range ids {
		ids[i] = first + uint64(i)
	}
	return ids, nil
}

func (s *Space) put(ctx context.Context, tuples []tuplespace.Tuple, options []PutOption) (first uint64, err error) {
	r := wire.Request{Op: wire.OpOut, Space: s.name}
	var ttl time.Duration
	for _, o := range options {
		if !o.conditional {
			ttl = o.ttl
		} else if _, r.Template, err = compile(nil, o.unless); err != nil {
			return 0, fmt.Errorf("unless: %w", err)
		}
	}
	b := buffers.Get().(*buffer)
	defer b.release()
	for i, t := range tuples {
		if err = b.add(t, ttl); err != nil && len(tuples) > 1 {
			return 0, fmt.Errorf("tuple %d: %w", i+1, err)
		} else if err != nil {
			return 0, err
		}
	}
	r.Tuples = b.puts
	result, err := s.client.do(ctx, &r, 0)
	if result.Code == wire.NoMatch {
		return 0, ErrExists
	}
	return result.ID, err
}

// Renew makes the tuple with the ID expire after ttl, counted from now. It fails
// with [ErrNotFound] if the tuple is gone or a transaction holds it.
func (s *Space) Renew(ctx context.Context, id uint64, ttl time.Duration) error {
	_, err := s.client.do(ctx, &wire.Request{Op: wire.OpRenew, Space: s.name, Target: id, TTL: ttl}, 0)
	return err
}

// Cancel removes the tuple with the ID. It fails with [ErrNotFound] if the tuple
// is gone or a transaction holds it.
func (s *Space) Cancel(ctx context.Context, id uint64) error {
	_, err := s.client.do(ctx, &wire.Request{Op: wire.OpCancel, Space: s.name, Target: id}, 0)
	return err
}

// buffer holds the packed tuples, or the template, of one request.
type buffer struct {
	bytes []byte
	puts  []wire.Put
}

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// add packs a tuple. After an error the buffer is as it was.
func (b *buffer) add(t tuplespace.Tuple, ttl time.Duration) error {
	if ttl < 0 || ttl > wire.MaxTTL {
		return failf(ErrInvalid, "a TTL of %v is out of range; it must be from 0 to 100 years", ttl)
	}
	grown, err := t.AppendBinary(b.bytes)
	if err != nil {
		return err
	}
	if len(b.puts) == wire.MaxTuples || len(grown) > wire.MaxRequestBytes {
		return failf(ErrInvalid, "one call or transaction can add at most %d tuples and 16 MiB", wire.MaxTuples)
	}
	b.puts = append(b.puts, wire.Put{Tuple: grown[len(b.bytes):], TTL: ttl})
	b.bytes = grown
	return nil
}

// release returns b to the pool, unless it has grown too large to keep.
func (b *buffer) release() {
	if cap(b.bytes) <= 64<<10 {
		clear(b.puts)
		b.bytes, b.puts = b.bytes[:0], b.puts[:0]
		buffers.Put(b)
	}
}
