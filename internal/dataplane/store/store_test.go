package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

var spaceNames = []string{"a", "b", "c"}

func tuple(n uint64) []byte { return tuplecodec.AppendInt(nil, int64(n)) }

// primary makes random effects that fit its state.
type primary struct {
	*State
	rand  *rand.Rand
	index uint64
}

func newPrimary(seed uint64) *primary {
	return &primary{State: New(), rand: rand.New(rand.NewPCG(seed, 0))}
}

// entry applies n effects, and returns their encoding.
func (p *primary) entry(t testing.TB, n int) []byte {
	var batch Batch
	p.index++
	for range n {
		e := p.effect()
		if err := p.Apply(&e); err != nil {
			t.Fatal(err)
		}
		batch.Add(&e)
	}
	return batch.Take()
}

func (p *primary) effect() Effect {
	n := p.rand.Uint64N
	space, name := spaceNames[n(3)], 1+n(4)
	tx, open := p.Tx(name)
	if open {
		space = tx.Space
	}
	var visible, hidden uint64
	sp := p.Space(space)
	if sp != nil {
		for item := range sp.Bag.After(0) {
			if item.State == bag.Ready && (visible == 0 || n(2) == 0) {
				visible = item.ID
			}
			if delayed(item) {
				hidden = item.ID
			}
		}
	}
	kind := AddDelayed + Kind(n(24))
	switch {
	case kind == AddDelayed:
		large := tuplecodec.AppendBytes(nil, make([]byte, n(2)*shareFrom))
		return Effect{Kind: kind, Space: space, ID: p.LastID() + 1, Data: large, Time: Millis(n(3)), Due: Millis(1 + n(9)), BackingOff: n(3) == 0}
	case kind == Release && hidden != 0:
		return Effect{Kind: kind, Space: space, ID: hidden, Time: Millis(n(3))}
	case kind == restoreStamp && hidden != 0:
		return Effect{Kind: Remove, Space: space, ID: hidden, Event: wire.EventIn}
	case (kind == StageDelayed || kind == Return || kind == Spend) && open:
		return Effect{Kind: kind, Tx: name, Data: tuple(n(9)), Time: Millis(n(9)), Due: Millis(n(3)), GiveBack: n(2) == 0}
	case kind == Stamp:
		return Effect{Kind: kind, ID: p.LastID() + 1, Time: p.Stamps().Latest() + StampEvery}
	case kind == Trim:
		return Effect{Kind: kind, Space: space, ID: n(p.Changes() + 1)}
	}
	kind = Kind(1 + n(uint64(Keep)+2))
	switch {
	case kind == Advance:
		return Effect{Kind: kind, Time: p.Clock() + Millis(n(50))}
	case (kind == Remove || kind > Keep) && visible != 0:
		return Effect{Kind: Remove, Space: space, ID: visible, Event: wire.EventIn}
	case kind == Renew && visible != 0:
		return Effect{Kind: kind, Space: space, ID: visible, Time: Millis(1 + n(500))}
	case kind == Begin && !open:
		return Effect{Kind: kind, Space: space, Tx: name, ID: n(3), Time: Millis(1 + n(500))}
	case kind == Hold && open && visible != 0, kind == Stage && open, kind == End && open:
		return Effect{Kind: kind, Tx: name, ID: visible, Data: tuple(n(9)), Time: Millis(n(500))}
	case kind == Rotate:
		return Effect{Kind: kind, ID: p.index}
	case kind == Keep:
		return Effect{Kind: kind, Space: space}
	case kind == Answer || n(3) > 0:
		return Effect{Kind: Answer, Session: wire.Session{Client: name, Slot: uint32(n(2))}, Sequence: n(99), Data: tuple(n(999))}
	}
	return Effect{Kind: Add, Space: space, ID: p.LastID() + 1, Data: tuple(n(9)), Time: Millis(n(2) * n(500)), Attempts: uint32(n(2))}
}

// describe returns all that the state's readers can see, without using snapshots.
func describe(s *State) string {
	var b strings.Builder
	next, _ := s.NextExpiry()
	at, more := s.Rotated()
	fmt.Fprintln(&b, s.Clock(), s.LastID(), s.Changes(), s.Tuples(), s.Bytes(), s.Watched(), next, s.Forgotten(), s.AnswerBytes(), at, more)
	fmt.Fprintln(&b, slices.Collect(s.delays.all), s.Stamps(), s.HistoryBytes(), s.Size())
	for sp := range s.SpacesAfter("a") {
		fmt.Fprintln(&b, sp.Name)
	}
	for _, name := range spaceNames {
		sp := s.Space(name)
		if sp != nil && !sp.idle() {
			h := &sp.History
			fmt.Fprintln(&b, name, sp.Changed, sp.Transactions, slices.Collect(sp.Bag.After(0)), h.Kept, h.Fresh, h.From, h.After(0))
		}
	}
	fmt.Fprintln(&b, slices.Collect(s.Txs()))
	for i := range uint64(10) {
		answer, _ := s.Answer(wire.Session{Client: i / 2, Slot: uint32(i % 2)})
		fmt.Fprintln(&b, answer)
	}
	return b.String()
}

func chunks(snap *Snapshot, size int) (all [][]byte) {
	for chunk := range snap.Chunks(size) {
		all = append(all, chunk)
	}
	return all
}

func apply(t testing.TB, s *State, batches ...[]byte) *State {
	t.Helper()
	var a Applier
	for _, batch := range batches {
		batch = bytes.Clone(batch)
		if err := a.Apply(s, batch); err != nil {
			t.Fatal(err)
		}
		clear(batch) // the state must not refer to it
	}
	return s
}

func encode(effects ...Effect) []byte {
	var batch Batch
	for _, e := range effects {
		batch.Add(&e)
	}
	return batch.Take()
}

func equal(t *testing.T, what string, s *State, want string) {
	t.Helper()
	got := describe(s)
	if got != want {
		t.Fatalf("%s is\n%s\nwant\n%s", what, got, want)
	}
}

func TestCopiesAgreeHoweverTheyWereMade(t *testing.T) {
	for seed := range uint64(40) {
		p, follower, restored, resumed := newPrimary(seed), New(), New(), New()
		for step := range 60 {
			entry := p.entry(t, 8)
			what, want := fmt.Sprint("at seed ", seed, ", step ", step), describe(p.State)
			equal(t, what+", the follower", apply(t, follower, entry), want)
			equal(t, what+", the copy from chunks", apply(t, restored, entry), want)
			equal(t, what+", the copy from a snapshot", apply(t, resumed, entry), want)
			// Copies take snapshots, and so let emptied spaces go, at different times.
			if step%7 == 0 {
				restored = apply(t, New(), chunks(restored.Snapshot(), 1+step)...)
			}
			if step%5 == 0 {
				resumed = resumed.Snapshot().State()
			}
		}
		want := chunks(p.Snapshot(), 40)
		for _, s := range []*State{follower, restored, resumed} {
			if !slices.EqualFunc(chunks(s.Snapshot(), 40), want, bytes.Equal) {
				t.Fatalf("seed %d: equal states gave different chunks", seed)
			}
		}
	}
}

func TestASnapshotIsUnaffectedByLaterWrites(t *testing.T) {
	for seed := range uint64(40) {
		p := newPrimary(seed)
		p.entry(t, 200)
		snap, want := p.Snapshot(), describe(p.State)
		branch := newPrimary(seed + 100)
		branch.State = snap.State()
		read := make(chan [][]byte)
		go func() { read <- chunks(snap, 16) }()
		p.entry(t, 20)
		ahead := describe(p.State)
		branch.entry(t, 200)
		equal(t, "the state beside its branch", p.State, ahead)
		p.entry(t, 200)
		equal(t, "the snapshot read meanwhile", apply(t, New(), <-read...), want)
		equal(t, "the snapshot read later", snap.State(), want)
	}
}

func TestATransactionGoesOnApartInTwoStates(t *testing.T) {
	stage := func(n uint64) Effect { return Effect{Kind: Stage, Tx: 1, Data: tuple(n)} }
	s := apply(t, New(), encode(Effect{Kind: Begin, Space: "a", Tx: 1}, stage(1), stage(2), stage(3)))
	branch := s.Snapshot().State()
	want := describe(apply(t, s, encode(stage(4))))
	apply(t, branch, encode(stage(5)))
	equal(t, "the state beside its branch", s, want)
}

func TestOnlyTheLastChunkIsMarked(t *testing.T) {
	p := newPrimary(1)
	p.entry(t, 100)
	for _, s := range []*State{New(), p.State} {
		var marks []bool
		for _, last := range s.Snapshot().Chunks(10) {
			marks = append(marks, last)
		}
		if len(marks) == 0 || slices.Index(marks, true) != len(marks)-1 {
			t.Errorf("the marks are %v", marks)
		}
	}
}

func TestAnEmptiedBucketTakesNoBytes(t *testing.T) {
	s := apply(t, New(), encode(
		Effect{Kind: Add, Space: "a", ID: 1, Data: tuple(1), Time: 5}, Effect{Kind: Begin, Space: "a", Tx: 1},
		Effect{Kind: Hold, Tx: 1, ID: 1}, Effect{Kind: Stage, Tx: 1, Data: tuple(2)},
	))
	_, due := s.NextExpiry()
	if due || s.Bytes() < 2*TupleOverhead {
		t.Errorf("with a held and a staged tuple: due %v, %d bytes", due, s.Bytes())
	}
	apply(t, s, encode(Effect{Kind: Remove, Space: "a", ID: 1}, Effect{Kind: End, Tx: 1}))
	if s.Bytes() != 0 || s.Tuples() != 0 || len(slices.Collect(s.Spaces())) != 0 {
		t.Errorf("something is left:\n%s", describe(s))
	}
}

func TestAnEffectThatDoesNotFitIsAnError(t *testing.T) {
	start := encode(
		Effect{Kind: Add, Space: "a", ID: 1, Data: tuple(1)}, Effect{Kind: Begin, Space: "a", Tx: 1}, Effect{Kind: Hold, Tx: 1, ID: 1},
	)
	for want, effects := range map[error][]Effect{
		ErrMisfit: {
			{Kind: Add, Space: "a", ID: 1, Data: tuple(1)}, {Kind: Add, Space: "a", Data: tuple(1)}, {Kind: Remove, Space: "b", ID: 1},
			{Kind: Renew, Space: "a", ID: 1}, {Kind: Begin, Space: "a", Tx: 1}, {Kind: Hold, Tx: 1, ID: 1}, {Kind: Hold, Tx: 2, ID: 1},
			{Kind: Stage, Tx: 2, Data: tuple(1)}, {Kind: End, Tx: 2}, {Kind: restoreCounters},
		},
		codec.ErrMalformed:    {{Kind: 99}, {Kind: Keep}, {Kind: Remove, Space: "a", ID: 1, Event: 9}},
		tuplecodec.ErrInvalid: {{Kind: Add, Space: "a", ID: 2}, {Kind: Stage, Tx: 1, Data: []byte{0xff}}},
	} {
		for _, e := range effects {
			if err := new(Applier).Apply(apply(t, New(), start), encode(e)); !errors.Is(err, want) {
				t.Errorf("%+v: got %v, want %v", e, err, want)
			}
		}
	}
}

func TestAHistoryKeepsItsLatestEvents(t *testing.T) {
	large := tuplecodec.AppendBytes(nil, make([]byte, 1<<19))
	for kept, data := range map[int][]byte{MaxHistoryEvents: tuple(1), MaxHistoryBytes / len(large): large} {
		s := apply(t, New(), encode(Effect{Kind: Keep, Space: "a"}))
		for id := range uint64(kept + 3) {
			if err := s.Apply(&Effect{Kind: Add, Space: "a", ID: id + 1, Data: data}); err != nil {
				t.Fatal(err)
			}
		}
		h := &s.Space("a").History
		events := h.After(0)
		if len(events) != kept || h.From != 3 || events[0].Position != 4 {
			t.Errorf("%d events from %d, want %d from 3", len(events), h.From, kept)
		}
	}
}

// FuzzEffects covers snapshots too, whose chunks are effects.
func FuzzEffects(f *testing.F) {
	for seed := range uint64(4) {
		p := newPrimary(seed)
		f.Add(p.entry(f, 60))
		f.Add(chunks(p.Snapshot(), 1<<20)[0])
	}
	f.Fuzz(func(t *testing.T, batch []byte) {
		first, second := New(), New()
		if new(Applier).Apply(first, batch) != nil {
			return
		}
		equal(t, "a second copy", apply(t, second, batch).Snapshot().State(), describe(first))
		if !slices.EqualFunc(chunks(first.Snapshot(), 20), chunks(second.Snapshot(), 20), bytes.Equal) {
			t.Error("equal states gave different chunks")
		}
	})
}

func TestATuplesTwoEventsShareItsBytes(t *testing.T) {
	large := tuplecodec.AppendBytes(nil, make([]byte, 10_000))
	s := apply(t, New(), encode(
		Effect{Kind: Keep, Space: "a"}, Effect{Kind: Add, Space: "a", ID: 1, Data: large},
		Effect{Kind: Remove, Space: "a", ID: 1, Event: wire.EventIn},
	))
	events := s.Space("a").History.After(0)
	if &events[0].Tuple[0] != &events[1].Tuple[0] || s.HistoryBytes() != int64(len(large)+2*eventOverhead) {
		t.Errorf("the history takes %d bytes", s.HistoryBytes())
	}
	for i, want := range []int{len(large) + eventOverhead, 0} {
		apply(t, s, encode(Effect{Kind: Trim, Space: "a", ID: events[i].Position}))
		if s.HistoryBytes() != int64(want) {
			t.Errorf("without %d events it takes %d bytes, want %d", i+1, s.HistoryBytes(), want)
		}
	}
}

func TestAgesStayWithinAnEighthHoweverManyStampsThereWere(t *testing.T) {
	const stamps = 50_000
	s := apply(t, New(), encode(Effect{Kind: Add, Space: "a", ID: 1, Data: tuple(1)}))
	for id := range uint64(stamps) {
		s.stamp(&Effect{ID: id, Time: Millis(id) * StampEvery})
	}
	for id := range uint64(stamps) {
		want := Millis(stamps-id) * StampEvery
		got := s.Stamps().Age(id, stamps*StampEvery)
		if got < want || got > want+want/8 || len(s.Stamps()) > maxStamps {
			t.Fatalf("tuple %d is %d ms old, and %d stamps say %d", id, want, len(s.Stamps()), got)
		}
	}
}
