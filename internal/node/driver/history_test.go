package driver

import (
	"context"
	"errors"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/paxos"
)

// withOnlyVoter runs f on a node of each engine, from the moment that it may meet others.
func withOnlyVoter(t *testing.T, f func(*testing.T, *Driver)) {
	for engine := range Engines {
		t.Run(engine, func(t *testing.T) {
			settings := view.Settings{Buckets: 1, Managers: 3, FailureTimeout: 5 * time.Second, Consensus: engine}
			h, _ := startFounder(t, vfs.OS, t.TempDir(), view.Both, settings)
			defer func() {
				if err := h.Close(); err != nil {
					t.Error(err)
				}
			}()
			select {
			case <-h.history.introduced:
			case <-time.After(time.Minute):
				t.Fatal("the node keeps to itself")
			}
			f(t, h)
		})
	}
}

func TestAnOnlyVoterStartsItsBranchBeforeItMeetsOthers(t *testing.T) {
	withOnlyVoter(t, func(t *testing.T, h *Driver) {
		var v *view.View
		h.locked(func() { v = h.server.View() })
		if !v.HasBranch(h.history.nonce) {
			t.Errorf("view %d has the branches %v", v.Version, v.Branches)
		}
	})
}

func TestAStrayLeavesTheConsensusLog(t *testing.T) {
	withOnlyVoter(t, func(t *testing.T, h *Driver) {
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		h.locked(h.server.Stray)
		for h.manager.Load().log.Status().Leading {
			select {
			case <-ctx.Done():
				t.Fatal("the stray still leads")
			case <-time.After(time.Millisecond):
			}
		}
		if _, err := h.manager.Load().log.Confirm(ctx); !errors.Is(err, paxos.ErrClosed) {
			t.Errorf("Confirm returned %v", err)
		}
	})
}
