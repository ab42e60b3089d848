package main

import (
	"context"
	"sync"

	"tuplespace.example/tsd/client"
)

const (
	// readAheadBytes is about the most memory in events that wait to be printed.
	readAheadBytes = 64 << 20
	// printBatch is the most events that are printed between two flushes.
	printBatch = 1024
)

// A placedEvent has the position from which a watch would resume after it.
type placedEvent struct {
	client.Event
	at     client.Position
	weight int
}

// A watchSource is a [client.Watcher].
type watchSource interface {
	Next(context.Context) (client.Event, error)
	Position() client.Position
}

// readAhead fetches a watch's events while earlier ones are being printed. A space
// keeps only its latest events, so a watcher that stopped to print would lose its
// place during a burst.
type readAhead struct {
	mu      sync.Mutex
	changed sync.Cond
	batches [][]placedEvent
	weight  int
	ended   bool
	err     error
}

// startReadAhead fetches up to limit events, or all if that is zero. The source
// is the caller's again once next has returned no events.
func startReadAhead(ctx context.Context, source watchSource, limit int) *readAhead {
	r := new(readAhead)
	r.changed.L = &r.mu
	go func() {
		var err error
		for n := 0; err == nil && (limit == 0 || n < limit); n++ {
			var e client.Event
			e, err = source.Next(ctx)
			if err == nil {
				r.add(placedEvent{e, source.Position(), eventWeight + weigh([]any(e.Tuple))})
			}
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.ended, r.err = true, err
		r.changed.Broadcast()
	}()
	return r
}

func (r *readAhead) add(e placedEvent) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.weight >= readAheadBytes {
		r.changed.Wait()
	}
	if len(r.batches) == 0 || len(r.batches[len(r.batches)-1]) == printBatch {
		r.batches = append(r.batches, nil)
	}
	last := &r.batches[len(r.batches)-1]
	*last = append(*last, e)
	r.weight += e.weight
	r.changed.Broadcast()
}

// next waits for events. When there will be no more it returns none, with the reason.
func (r *readAhead) next() ([]placedEvent, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.batches) == 0 {
		if r.ended {
			return nil, r.err
		}
		r.changed.Wait()
	}
	events := r.batches[0]
	r.batches[0], r.batches = nil, r.batches[1:]
	for i := range events {
		r.weight -= events[i].weight
	}
	r.changed.Broadcast()
	return events, nil
}

// These are roughly the bytes that Go needs for an event, a value and a map, less their contents.
const eventWeight, valueWeight, mapWeight = 128, 32, 320

// weigh estimates the memory that a decoded field takes.
func weigh(field any) int {
	weight := valueWeight
	switch field := field.(type) {
	case string:
		weight += len(field)
	case []byte:
		weight += len(field)
	case []any:
		for _, element := range field {
			weight += weigh(element)
		}
	case map[string]any:
		weight += mapWeight
		for key, value := range field {
			weight += valueWeight + len(key) + weigh(value)
		}
	}
	return weight
}
