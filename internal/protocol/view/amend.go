package view

import (
	"fmt"
	"time"
)

// MaxFloor leaves room for IDs to grow.
const MaxFloor = 1 << 62

// An Amendment is what may be changed in a running cluster. A zero field changes nothing.
type Amendment struct {
	Quorum         string        `json:"quorum,omitempty"`
	FailureTimeout time.Duration `json:"failure_timeout,omitempty"`
	// Floor raises the view's, and never lowers it.
	Floor uint64 `json:"floor,omitempty"`
}

// Amend changes v, which must not have been shared yet. After an error v is as it was.
func (v *View) Amend(a Amendment) (err error) {
	s := v.Settings
	if a.Quorum != "" {
		s.Quorum, err = ParseQuorum(a.Quorum)
		if err != nil {
			return err
		}
	}
	if a.FailureTimeout != 0 {
		if err := CheckFailureTimeout(a.FailureTimeout); err != nil {
			return err
		}
		s.FailureTimeout = a.FailureTimeout
	}
	if a.Floor > MaxFloor {
		return fmt.Errorf("an ID of %d is too large", a.Floor)
	}
	v.Settings = s
	v.Floor = max(v.Floor, a.Floor)
	return nil
}

// Leap returns a Floor for a history that takes over from one which is lost. The lost one
// is known to have given out the ID highest, and may have gone on for any time since.
//
// So the floor follows the wall clock, at a rate that no bucket reaches. That also keeps
// apart two clusters that were restored from one backup. IDs then stay below 2^53, which
// a float holds exactly, until 2060.
func Leap(highest uint64, now time.Time) uint64 {
	const (
		idsPerMicrosecond = 8
		// margin is all that there is to go by, if the clock is behind the old history.
		margin = 1 << 40
	)
	origin := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	byClock := uint64(max(now.Sub(origin).Microseconds(), 0)) * idsPerMicrosecond
	if byClock > max(highest, margin) {
		return byClock
	}
	return highest + margin
}
