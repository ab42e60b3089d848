package executor

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// model is a space as plain lists. Its tuples are pairs of small numbers.
type model struct {
	tuples  []*pair
	waiters []*wish
}

type pair struct {
	fields   [2]int
	tx       uint64
	attempts int
}

func (p *pair) String() string {
	return fmt.Sprintf("(%d, %d)", p.fields[0], p.fields[1]) + strings.Repeat("+", p.attempts)
}

// wish is an in or an rd, and what it should get. A field of 0 is a wildcard.
type wish struct {
	*call
	fields [2]int
	got    []string
}

// serve gives w what it may have of the tuples, and reports whether there was any.
func (m *model) serve(w *wish) bool {
	m.tuples = slices.DeleteFunc(m.tuples, func(p *pair) bool {
		matches := cmp.Or(w.fields[0], p.fields[0]) == p.fields[0] && cmp.Or(w.fields[1], p.fields[1]) == p.fields[1]
		if p.tx != 0 || !matches || len(w.got) == w.Max {
			return false
		}
		w.got, p.tx = append(w.got, p.String()), w.Tx
		return w.Op == wire.OpIn && w.Tx == 0
	})
	return len(w.got) > 0
}

// wake serves the readers and then the takers, in order, and checks them all.
func (m *model) wake() {
	for _, op := range []wire.Op{wire.OpRd, wire.OpIn} {
		m.waiters = slices.DeleteFunc(m.waiters, func(w *wish) bool {
			if w.Op != op {
				return false
			}
			served := m.serve(w)
			w.is(cmp.Or(strings.Join(w.got, " "), "waits"))
			return served
		})
	}
}

func (m *model) end(tx uint64, op wire.Op) (open bool) {
	m.tuples = slices.DeleteFunc(m.tuples, func(p *pair) bool {
		if p.tx != tx {
			return false
		}
		open, p.tx, p.attempts = true, 0, p.attempts+1
		return op == wire.OpCommit
	})
	return open
}

func (m *model) step(r *rig, n func(int) int) {
	choice := n(20)
	switch {
	case choice < 5:
		var texts []string
		for range 1 + n(4) {
			p := &pair{fields: [2]int{1 + n(4), 1 + n(4)}}
			m.tuples, texts = append(m.tuples, p), append(texts, p.String())
		}
		r.out(texts...).retry().is("ok")
	case choice < 15:
		m.wish(r, n)
	case choice < 17 && len(m.tuples) > 0:
		op, tx := []wire.Op{wire.OpCommit, wire.OpAbort}[n(2)], cmp.Or(m.tuples[n(len(m.tuples))].tx, 1<<40)
		r.on(tx, op).is(map[bool]string{true: "ok", false: "tx_ended"}[m.end(tx, op)])
	case choice < 19 && len(m.waiters) > 0:
		i := n(len(m.waiters))
		m.waiters[i].amend(wire.Now).is("no_match")
		m.waiters = slices.Delete(m.waiters, i, i+1)
	default:
		r.failOver(0)
		for _, w := range m.waiters {
			w.call = w.retry()
		}
	}
	m.wake()
}

func (m *model) wish(r *rig, n func(int) int) {
	w := &wish{fields: [2]int{n(2) * n(5), n(2) * n(5)}}
	text := strings.ReplaceAll((&pair{fields: w.fields}).String(), "0", "?")
	q := wire.Request{Op: wire.OpIn, Template: template(text), Max: 1 + n(2)*n(3), Mode: wire.Mode(n(2))}
	switch n(3) {
	case 0:
		q.Op = wire.OpRd
	case 1:
		q.Tx, q.Begin, q.TTL = r.lastID+1, true, time.Hour
	}
	w.call = r.ask(q)
	if q.Mode == wire.Wait {
		m.waiters = append(m.waiters, w)
		return
	}
	m.serve(w)
	w.is(cmp.Or(strings.Join(w.got, " "), "no_match"))
}

func TestTheExecutorBehavesAsAPlainList(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, m, random := newRig(t), new(model), rand.New(rand.NewPCG(seed, 0))
			for range 300 {
				m.step(r, random.IntN)
				var visible []string
				for _, p := range m.tuples {
					if p.tx == 0 {
						visible = append(visible, p.String())
					}
				}
				r.all().is(cmp.Or(strings.Join(visible, " "), "no_match"))
				got := r.ask(wire.Request{Op: wire.OpCount, Template: anything}).result().Count
				if got != len(visible) {
					t.Fatalf("counted %d, want %d", got, len(visible))
				}
			}
		})
	}
}
