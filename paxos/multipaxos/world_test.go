package multipaxos

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"testing"
)

// world is a set of hosts and the messages between them. Whatever a test makes
// it do, it checks every promise of the log.
type world struct {
	t       testing.TB
	name    string
	cfg     Config
	hosts   []*host // hosts[i] has the ID i+1
	flight  []Message
	reached map[string]int

	chosen   map[uint64]Value // by slot
	applied  []string         // the longest history of any machine
	proposed int              // commands are numbered from 1
	settled  int              // those up to here are in applied, or never will be
	terms    map[uint64]Ballot
	lastTerm uint64
}

// host is a node with its disk and machine.
type host struct {
	*Node   // nil while it is down
	w       *world
	id      uint64
	disk    Disk
	ballot  Ballot // the highest in a message that it sent
	applied []string
	calls   map[Call]func(Result)
}

func newWorld(t testing.TB, size int, cfg Config) *world {
	w := &world{t: t, name: fmt.Sprint("seed ", cfg.Seed), cfg: cfg, reached: map[string]int{}, chosen: map[uint64]Value{}, terms: map[uint64]Ballot{}}
	w.cfg.Reached = func(branch string) { w.reached[branch]++ }
	for i := range size {
		h := &host{w: w, id: uint64(i + 1)}
		w.hosts = append(w.hosts, h)
		h.restart()
	}
	return w
}

func (w *world) host(id uint64) *host { return w.hosts[id-1] }

func (w *world) failf(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("%s: %s", w.name, fmt.Sprintf(format, args...))
}

func (h *host) restart() {
	cfg := h.w.cfg
	cfg.ID, cfg.Found, cfg.Seed = h.id, h.id == 1, cfg.Seed+h.disk.State.Promised.Round
	node, err := New(cfg, h.disk)
	if err != nil {
		h.w.failf("node %d: %v", h.id, err)
	}
	h.Node, h.applied, h.calls = node, nil, map[Call]func(Result){}
	h.work()
}

func (h *host) work() {
	for rd := h.Ready(); !rd.Empty(); rd = h.Ready() {
		h.finish(rd)
	}
}

func (h *host) finish(rd Ready) {
	h.save(rd.Write)
	for _, m := range rd.Messages {
		if m.Ballot.less(h.ballot) {
			h.w.failf("node %d went back on its promise of %v to %v", h.id, h.ballot, m.Ballot)
		}
		h.ballot = m.Ballot
		h.w.flight = append(h.w.flight, m)
	}
	if err := h.Apply(rd, (*machine)(h)); err != nil {
		h.w.failf("%v", err)
	}
	for _, r := range rd.Results {
		done := h.calls[r.Call]
		if done == nil {
			h.w.failf("node %d answered call %d twice", h.id, r.Call)
		}
		delete(h.calls, r.Call)
		done(r)
	}
}

// save checks that no two disks ever differ in a chosen slot.
func (h *host) save(write Write) {
	before := h.disk.State.Commit
	h.disk.Save(write)
	for _, e := range h.disk.Entries {
		if e.Slot <= before || e.Slot > h.disk.State.Commit {
			continue
		}
		if v, ok := h.w.chosen[e.Slot]; ok && !reflect.DeepEqual(v, e.Value) {
			h.w.failf("slot %d was chosen twice: %v and %v", e.Slot, v, e.Value)
		}
		h.w.chosen[e.Slot] = e.Value
	}
}

// machine checks that all machines go through one history.
type machine host

func (m *machine) Apply(cmd []byte) {
	w, text := m.w, string(cmd[:8])
	i := len(m.applied)
	switch {
	case i < len(w.applied) && w.applied[i] != text:
		w.failf("node %d applied %x where another applied %x", m.id, text, w.applied[i])
	case i < len(w.applied):
	case slices.Contains(w.applied, text):
		w.failf("command %x was applied twice", text)
	case int(binary.BigEndian.Uint64(cmd)) <= w.settled:
		w.failf("command %x was applied after a Confirm had ruled it out", text)
	default:
		w.applied = append(w.applied, text)
	}
	m.applied = append(m.applied, text)
}

func (m *machine) Snapshot() (data []byte) {
	for _, text := range m.applied {
		data = append(data, text...)
	}
	return data
}

func (m *machine) Restore(data []byte) {
	m.applied = nil
	for cmd := range slices.Chunk(data, 8) {
		m.Apply(cmd)
	}
}

// outcome is how a call ended, if it has.
type outcome struct {
	call Call
	done bool
	err  error
}

func (o *outcome) succeeded() bool { return o.done && o.err == nil }

// track runs check when the call succeeds.
func (h *host) track(call Call, err error, check func(Result)) *outcome {
	o := &outcome{call: call, done: err != nil, err: err}
	if err == nil {
		h.calls[call] = func(r Result) {
			o.done, o.err = true, r.Err
			if r.Err == nil {
				check(r)
			}
		}
	}
	return o
}

// append proposes a new command, followed by padding.
func (h *host) append(padding int) *outcome {
	h.w.proposed++
	cmd := make([]byte, 8+padding)
	binary.BigEndian.PutUint64(cmd, uint64(h.w.proposed))
	call, err := h.Append(cmd)
	return h.track(call, err, func(Result) {
		if !slices.Contains(h.applied, string(cmd[:8])) {
			h.w.failf("node %d acknowledged %x without applying it", h.id, cmd[:8])
		}
	})
}

func (h *host) confirm() *outcome {
	w, ballot := h.w, h.promised
	applied, proposed, lastTerm := len(w.applied), w.proposed, w.lastTerm
	call, err := h.Confirm()
	return h.track(call, err, func(r Result) {
		if len(h.applied) < applied || r.Term < lastTerm {
			w.failf("node %d was confirmed in term %d with %d commands, after term %d with %d", h.id, r.Term, len(h.applied), lastTerm, applied)
		}
		if other, ok := w.terms[r.Term]; ok && other != ballot {
			w.failf("ballots %v and %v share term %d", ballot, other, r.Term)
		}
		w.terms[r.Term], w.lastTerm, w.settled = ballot, max(w.lastTerm, r.Term), max(w.settled, proposed)
	})
}

func (h *host) setVoters(ids ...uint64) *outcome {
	call, err := h.SetVoters(ids)
	return h.track(call, err, func(Result) {})
}

func (h *host) transfer() *outcome {
	call, err := h.Transfer()
	return h.track(call, err, func(Result) {})
}

// deliver passes on messages, and the answers to them, until there are none.
// It loses those that keep, if set, rejects.
func (w *world) deliver(keep func(Message) bool) {
	for _, h := range w.up() {
		h.work()
	}
	for n := 0; len(w.flight) > 0; n++ {
		if n > 100_000 {
			w.failf("the nodes never stop talking")
		}
		m := w.flight[0]
		w.flight = w.flight[1:]
		h := w.host(m.To)
		if h.Node != nil && (keep == nil || keep(m)) {
			h.Step(m)
			h.work()
		}
	}
}

func (w *world) up() []*host {
	return slices.DeleteFunc(slices.Clone(w.hosts), func(h *host) bool { return h.Node == nil })
}

// runUntil runs the hosts that are up on a perfect network.
func (w *world) runUntil(what string, done func() bool) {
	w.t.Helper()
	for range 20 * TicksPerTimeout {
		w.deliver(nil)
		if done() {
			return
		}
		for _, h := range w.up() {
			h.Tick()
		}
	}
	w.failf("no progress: waited in vain for %s", what)
}

// leader waits for a leader that can confirm it.
func (w *world) leader() (leader *host) {
	w.t.Helper()
	w.runUntil("a leader", func() bool {
		return slices.ContainsFunc(w.up(), func(h *host) bool {
			leader = h
			o := h.confirm()
			w.deliver(nil)
			return o.succeeded()
		})
	})
	return leader
}

func (w *world) finish(what string, o *outcome) {
	w.t.Helper()
	w.runUntil(what, func() bool { return o.done })
	if o.err != nil {
		w.failf("%s: %v", what, o.err)
	}
}
