package manager

import (
	"bytes"
	"sync/atomic"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
)

// Machine is the manager's replicated state, a paxos.StateMachine. A command is
// an encoded view, and applies only on top of the version before it. So one that
// is applied twice, or that was decided on stale knowledge, does nothing.
//
// The zero value is empty. View may be called beside the log's calls.
type Machine struct {
	current atomic.Pointer[decision]
}

type decision struct {
	view    *view.View
	encoded []byte
}

// View returns the latest view that was applied, or nil.
func (m *Machine) View() *view.View {
	d := m.current.Load()
	if d != nil {
		return d.view
	}
	return nil
}

// is reports whether v is the latest view.
func (m *Machine) is(v *view.View) bool {
	return bytes.Equal(m.Snapshot(), codec.Append(nil, v))
}

// Apply applies a committed command.
func (m *Machine) Apply(command []byte) {
	d, old := decode(command), m.View()
	if old == nil || d.view.Version == old.Version+1 {
		m.current.Store(d)
	}
}

// Snapshot returns the latest view, encoded.
func (m *Machine) Snapshot() []byte {
	d := m.current.Load()
	if d != nil {
		return d.encoded
	}
	return nil
}

// Restore replaces the state with a snapshot.
func (m *Machine) Restore(snapshot []byte) {
	if len(snapshot) == 0 {
		m.current.Store(nil)
		return
	}
	m.current.Store(decode(bytes.Clone(snapshot)))
}

func decode(b []byte) *decision {
	d := &decision{view: new(view.View), encoded: b}
	if err := codec.Decode(b, d.view); err != nil {
		// The engines check their bytes, and skipping a decision would fork the state.
		panic("manager: a committed view cannot be read; it may be from a newer release: " + err.Error())
	}
	return d
}
