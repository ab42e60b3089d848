package store

import (
	"bytes"
	"iter"
)

// Tx is an open transaction. Its lists only grow, so copies of it share them.
type Tx struct {
	ID    uint64
	Space string
	Owner uint64
	// Lease is its length. What is left of it is the primary's business.
	Lease Millis
	// Held are the tuples that it has taken, and Staged those that it will put.
	Held        []uint64
	Staged      []Staged
	StagedBytes int
}

// Staged is a tuple that a transaction will put.
type Staged struct {
	Tuple []byte
	TTL   Millis
}

// Before orders transactions by ID.
func (tx Tx) Before(o Tx) bool { return tx.ID < o.ID }

// Tx returns an open transaction.
func (s *State) Tx(id uint64) (Tx, bool) { return s.txs.get(Tx{ID: id}) }

// Txs yields the open transactions by ID. The state must not change meanwhile.
func (s *State) Txs() iter.Seq[Tx] { return s.txs.all }

// Transactions returns how many are open.
func (s *State) Transactions() int { return s.txs.len() }

func (s *State) begin(e *Effect) bool {
	_, open := s.txs.set(Tx{ID: e.Tx, Space: e.Space, Owner: e.ID, Lease: e.Time})
	s.change(e.Space).Transactions++
	return !open
}

func (s *State) hold(e *Effect) bool {
	tx, open := s.Tx(e.Tx)
	if !open {
		return false
	}
	sp := s.change(tx.Space)
	item, ok := sp.Bag.Get(e.ID)
	if !ok || item.Held {
		return false
	}
	item.Held = true
	sp.Bag.Update(item)
	s.unschedule(item)
	tx.Held = append(tx.Held, e.ID)
	s.txs.set(tx)
	return true
}

func (s *State) stage(e *Effect) bool {
	tx, open := s.Tx(e.Tx)
	if open {
		tx.Staged = append(tx.Staged, Staged{Tuple: bytes.Clone(e.Data), TTL: e.Time})
		tx.StagedBytes += len(e.Data)
		s.bytes += int64(len(e.Data) + TupleOverhead)
		s.txs.set(tx)
	}
	return open
}

func (s *State) end(e *Effect) bool {
	tx, open := s.Tx(e.Tx)
	if !open {
		return false
	}
	s.txs.remove(tx)
	s.bytes -= int64(tx.StagedBytes + len(tx.Staged)*TupleOverhead)
	sp := s.change(tx.Space)
	sp.Transactions--
	for _, id := range tx.Held {
		if item, ok := sp.Bag.Get(id); ok {
			item.Held = false
			item.Attempts = max(item.Attempts, item.Attempts+1) // it does not wrap
			sp.Bag.Update(item)
			s.schedule(sp, item)
		}
	}
	return true
}
