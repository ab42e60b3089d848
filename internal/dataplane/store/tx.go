package store

import (
	"bytes"
	"iter"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
)

// Tx is an open transaction. Its lists only grow, so copies of it share them.
type Tx struct {
	ID    uint64
	Space string
	Owner uint64
	// Lease is its length. The primary times it, and now and then records how much
	// is Spent, so that a later primary need not start it afresh.
	Lease, Spent Millis
	// Held are the tuples that it has taken, and Staged those that it will put.
	Held        []uint64
	Staged      []Staged
	StagedBytes int
}

// Staged is a tuple that a transaction will put.
type Staged struct {
	Tuple      []byte
	TTL, Delay Millis
}

// Effect returns the effect that stages the tuple in a transaction.
func (st Staged) Effect(tx uint64) Effect {
	if st.Delay != 0 {
		return Effect{Kind: StageDelayed, Tx: tx, Data: st.Tuple, Time: st.TTL, Due: st.Delay}
	}
	return Effect{Kind: Stage, Tx: tx, Data: st.Tuple, Time: st.TTL}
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
	if !ok || item.State != bag.Ready {
		return false
	}
	s.unschedule(item)
	item.State = bag.Held
	sp.Bag.Update(item)
	tx.Held = append(tx.Held, e.ID)
	s.txs.set(tx)
	return true
}

func (s *State) stage(e *Effect) bool {
	tx, open := s.Tx(e.Tx)
	if open {
		staged := Staged{Tuple: bytes.Clone(e.Data), TTL: e.Time}
		if e.Kind == StageDelayed {
			staged.Delay = e.Due
		}
		tx.Staged = append(tx.Staged, staged)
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
		item, ok := sp.Bag.Get(id)
		if !ok {
			continue
		}
		if e.Kind == End || !e.GiveBack {
			item.Attempts = max(item.Attempts, item.Attempts+1) // it does not wrap
		}
		deadline := Millis(item.Deadline)
		item.State = bag.Ready
		if e.Kind == Return && e.Due != 0 {
			item.State, item.Deadline = bag.BackingOff, int64(e.Due)
		}
		sp.Bag.Update(item)
		s.schedule(sp, item, deadline)
	}
	return true
}

func (s *State) spend(e *Effect) bool {
	tx, open := s.Tx(e.Tx)
	if open {
		tx.Spent = e.Time
		s.txs.set(tx)
	}
	return open
}
