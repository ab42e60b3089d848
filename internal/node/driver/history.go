package driver

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
)

// maxAloneTimeouts is how many failure timeouts an only voter keeps to itself at most.
// Its log may show a change of voters that cannot commit without the others.
const maxAloneTimeouts = 4

// historyGuard keeps the consensus log of an old copy out of the real cluster's.
//
// An only voter commits by itself. If it is an old copy, its log then has other
// commands than the cluster's in the same slots, which no engine can notice or repair.
// A handshake does notice, but only once the server's view shows the new branch. A
// connection that was made before that would stay open, and the copy could come to
// lead the real managers, deciding views that no server accepts.
type historyGuard struct {
	// nonce names the branch that this incarnation starts if it is the only voter.
	nonce uint64
	// introduced is closed, by introduce, once the node may meet the others.
	introduced chan struct{}
	introduce  func()
	// named is set once the server's view shows a decision of this incarnation, and
	// strayed once the server knows its history not to be the cluster's.
	named, strayed atomic.Bool
}

func newHistoryGuard() *historyGuard {
	g := &historyGuard{nonce: rand.Uint64(), introduced: make(chan struct{})}
	g.introduce = sync.OnceFunc(func() { close(g.introduced) })
	return g
}

// adopted takes the server's new view.
func (g *historyGuard) adopted(v *view.View) {
	if v.HasBranch(g.nonce) {
		g.named.Store(true)
	}
}

// guardHistory closes the log of a stray, and lets the node meet the others once
// that is safe.
func (m *managerShell) guardHistory() {
	g := m.driver.history
	if g.strayed.Load() {
		_ = m.log.Close() // the driver closes it again, and reports the error then
	}
	select {
	case <-g.introduced:
		return
	default:
	}
	if !m.onlyVoter() || g.named.Load() || g.strayed.Load() || time.Since(m.opened) > maxAloneTimeouts*m.settings.FailureTimeout {
		g.introduce()
	}
}

func (m *managerShell) onlyVoter() bool {
	return slices.Equal(m.log.Status().Voters, []uint64{uint64(m.driver.self)})
}

// supersede stops the server for good, also past a restart at which it meets nobody
// from the later epoch.
func (d *Driver) supersede(epoch uint64) {
	d.locked(d.server.Supersede)
	if err := d.cfg.Dir.Supersede(epoch); err != nil {
		d.locked(func() { d.failDisk(err) })
	}
}

// Halt makes the node stand still for a recovery, or go on again.
func (d *Driver) Halt(on bool) { d.locked(func() { d.server.Halt(on) }) }

// Halted reports whether the node stands still for a recovery.
func (d *Driver) Halted() (halted bool) {
	d.locked(func() { halted = d.server.Halted() })
	return halted
}
