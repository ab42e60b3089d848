package paxostest

import (
	"bytes"
	"encoding/gob"
	"slices"
	"sync"
)

// Machine is a state machine whose state is the list of its commands.
type Machine struct {
	mu       sync.Mutex
	commands []string
	restores int
}

// Apply adds cmd to the list.
func (m *Machine) Apply(cmd []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.commands = append(m.commands, string(cmd))
}

// Snapshot encodes the list.
func (m *Machine) Snapshot() []byte {
	var buf bytes.Buffer
	if err := gob.NewEncoder(&buf).Encode(m.Commands()); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

// Restore replaces the list.
func (m *Machine) Restore(snapshot []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.commands = nil
	m.restores++
	if err := gob.NewDecoder(bytes.NewReader(snapshot)).Decode(&m.commands); err != nil {
		panic(err)
	}
}

// Commands returns a copy of the list.
func (m *Machine) Commands() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.commands)
}

func (m *Machine) restored() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.restores > 0
}
