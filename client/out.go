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

// A PutOption changes what [Space.Put], [Space.PutAll] and [Tx.PutWith] do.
// Options of different kinds combine, and of two of a kind the last counts.
type PutOption struct{ apply func(*putSettings) }

type putSettings struct {
	ttl, delay     time.Duration
	unless, unique *[]any // templates, if given
}

// TTL makes the tuples expire after d, and never sooner. Zero means never.
func TTL(d time.Duration) PutOption {
	return PutOption{func(s *putSettings) { s.ttl = d }}
}

// Delay hides the tuples for d, and never for less. They get their IDs, and so
// their places in the order, at once. A [TTL] starts when they are due.
func Delay(d time.Duration) PutOption {
	return PutOption{func(s *putSettings) { s.delay = d }}
}

// Unless makes the call fail with [ErrExists] if the space has a ready match of
// template. The check and the put are one atomic step.
func Unless(template ...any) PutOption {
	return PutOption{func(s *putSettings) { s.unless = &template }}
}

// Unique is [Unless], but held and delayed tuples count too. So it keeps out a
// job while the same one is waiting, running or backing off.
func Unique(template ...any) PutOption {
	return PutOption{func(s *putSettings) { s.unique = &template }}
}

func newPutSettings(options []PutOption) putSettings {
	if len(options) == 0 {
		return putSettings{} // the settings below escape to the heap, and Out should not pay for that
	}
	var s putSettings
	for _, o := range options {
		if o.apply != nil {
			o.apply(&s)
		}
	}
	return s
}

// condition gives r the template that stops it, if there is one.
func (s putSettings) condition(r *wire.Request) (err error) {
	name, template := "unless", s.unless
	switch {
	case s.unless == nil && s.unique == nil:
		return nil
	case s.unless != nil && s.unique != nil:
		return failf(ErrInvalid, "a put can have Unless or Unique, but not both")
	case s.unique != nil:
		name, template = "unique", s.unique
		r.Unique = true
	}
	_, r.Template, err = compile(nil, *template)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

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
	settings := newPutSettings(options)
	if err := settings.condition(&r); err != nil {
		return 0, err
	}
	b := buffers.Get().(*buffer)
	defer b.release()
	for i, t := range tuples {
		err := b.add(t, settings)
		if err != nil && len(tuples) > 1 {
			err = fmt.Errorf("tuple %d: %w", i+1, err)
		}
		if err != nil {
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
	_, err := s.client.do(ctx, &wire.Request{Op: wire.OpRenew, Space: s.name, TupleID: id, TTL: ttl}, 0)
	return err
}

// Cancel removes the tuple with the ID, even if it is delayed. It fails with
// [ErrNotFound] if the tuple is gone or a transaction holds it.
func (s *Space) Cancel(ctx context.Context, id uint64) error {
	_, err := s.client.do(ctx, &wire.Request{Op: wire.OpCancel, Space: s.name, TupleID: id}, 0)
	return err
}

// ForceCancel is [Space.Cancel], but also removes a tuple that a transaction
// holds. That aborts the transaction.
func (s *Space) ForceCancel(ctx context.Context, id uint64) error {
	r := wire.Request{Op: wire.OpCancel, Space: s.name, TupleID: id}
	r.Force = true
	_, err := s.client.doNow(ctx, &r)
	return err
}

// buffer holds the packed tuples, or the template, of one request.
type buffer struct {
	bytes []byte
	puts  []wire.Put
}

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// add packs a tuple. After an error the buffer is as it was.
func (b *buffer) add(t tuplespace.Tuple, s putSettings) error {
	if s.ttl < 0 || s.ttl > wire.MaxTTL {
		return failf(ErrInvalid, "a TTL of %v is out of range; it must be from 0 to 100 years", s.ttl)
	}
	if s.delay < 0 || s.delay > wire.MaxTTL {
		return failf(ErrInvalid, "a delay of %v is out of range; it must be from 0 to 100 years", s.delay)
	}
	grown, err := t.AppendBinary(b.bytes)
	if err != nil {
		return err
	}
	if len(b.puts) == wire.MaxTuples || len(grown) > wire.MaxRequestBytes {
		return failf(ErrInvalid, "one call or transaction can add at most %d tuples and 16 MiB", wire.MaxTuples)
	}
	b.puts = append(b.puts, wire.Put{Tuple: grown[len(b.bytes):], TTL: s.ttl, Delay: s.delay})
	b.bytes = grown
	return nil
}

// stage is add for a transaction's outs.
func (b *buffer) stage(t tuplespace.Tuple, s putSettings) error {
	if s.unless != nil || s.unique != nil {
		return failf(ErrInvalid, "Unless and Unique cannot be used in a transaction")
	}
	return b.add(t, s)
}

// release returns b to the pool, unless it has grown too large to keep.
func (b *buffer) release() {
	if cap(b.bytes) <= 64<<10 {
		clear(b.puts)
		b.bytes, b.puts = b.bytes[:0], b.puts[:0]
		buffers.Put(b)
	}
}
