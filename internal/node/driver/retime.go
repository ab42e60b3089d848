package driver

import (
	"context"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// This file lets the manager follow a change of the cluster's failure timeout.

const (
	// reopenTime is ample for the followers to hear of the change, and reopen their logs.
	reopenTime = 200 * time.Millisecond
	// handOverTries bounds a leader's attempts to pass its place on before it reopens.
	handOverTries = 3
	// callsPerTimeout is how many calls on the log must fit in a failure timeout.
	callsPerTimeout = 4
)

// runManager runs the manager until the driver closes. An engine takes its timers when
// its log is opened, so a new failure timeout starts the manager again.
func (d *Driver) runManager(dir string) {
	for m := d.manager.Load(); ; {
		m.run()
		m.handOver()
		d.managerErr = m.log.Close()
		if d.managerErr != nil {
			d.end(d.managerErr)
		}
		if d.managerErr != nil || d.life.Err() != nil {
			return
		}
		m = newManagerShell(d, d.View())
		if err := m.open(dir); err != nil {
			d.end(err)
			return
		}
		d.manager.Store(m)
		m.follow(d.View().Settings) // they may have changed again meanwhile
	}
}

// follow takes the settings of the server's new view.
func (m *managerShell) follow(s view.Settings) {
	if m != nil && s.FailureTimeout != m.settings.FailureTimeout {
		m.outdated.Store(true)
		m.leaderChanged.raise() // only to wake it
	}
}

// tickLength follows a leader's own decisions, by which it grants read leases, without
// waiting for the server to hear of them.
func (m *managerShell) tickLength() time.Duration {
	v := m.machine.View()
	if v == nil || m.resting {
		return m.settings.Tick()
	}
	return v.Settings.Tick()
}

// handOver has a leader pass its place to a follower that has reopened its log. If all
// reopened at once, they would wait a whole new timeout before they held an election.
func (m *managerShell) handOver() {
	timer := time.NewTimer(reopenTime)
	for range handOverTries {
		if !m.log.Status().Leading || m.onlyVoter() || !m.driver.sleep(timer, reopenTime) {
			return
		}
		m.resign(m.driver.life)
	}
}

// checkTimeout refuses a failure timeout with which the managers could keep no leader.
// Without a leader, nobody could raise it again.
func (m *managerShell) checkTimeout(timeout time.Duration) *wire.Error {
	least := callsPerTimeout * max(m.confirmTime, m.appendTime)
	if timeout != 0 && timeout < min(least, m.settings.FailureTimeout) {
		return wire.Errorf(wire.Refused, "the managers take %v to agree on anything, so failure-timeout must be at least %v",
			(least / callsPerTimeout).Round(time.Millisecond), least.Round(time.Millisecond))
	}
	return nil
}

// Set asks the manager to change the cluster's settings, and returns once it has.
func (d *Driver) Set(ctx context.Context, a view.Amendment) *wire.Error {
	return d.order(ctx, func(m *managerShell, done func(*wire.Error)) {
		if err := m.checkTimeout(a.FailureTimeout); err != nil {
			done(err)
			return
		}
		m.manager.Set(a, done)
	})
}
