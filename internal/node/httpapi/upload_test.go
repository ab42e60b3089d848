package httpapi

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"tuplespace.example/tsd/internal/transport/inflight"
)

func TestLargeBodiesWaitForRoomThatSmallOnesDoNotNeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		account := &inflight.NewBudget(0).Requests
		receive := func(size int) error {
			claim := inflight.Claim{Account: account}
			defer claim.Release()
			raw, err := readBody(t.Context(), bytes.NewReader(make([]byte, size)), int64(size), &claim)
			if err == nil && len(raw) != size {
				t.Errorf("read %d bytes of %d", len(raw), size)
			}
			return err
		}
		others := inflight.Claim{Account: account}
		others.Add(1 << 30)
		if err := receive(inflight.Free - 1); err != nil {
			t.Errorf("a small body, with the budget spent: %v", err)
		}
		if err := receive(2 * inflight.Free); !errors.Is(err, errBodiesFull) {
			t.Errorf("a large body, with the budget spent: %v", err)
		}
		received := make(chan error)
		go func() { received <- receive(1 << 20) }()
		synctest.Wait()
		others.Release()
		if err := <-received; err != nil {
			t.Errorf("a large body, once there is room: %v", err)
		}
		used, _ := account.Usage()
		if used != 0 {
			t.Errorf("%d bytes are still counted", used)
		}
	})
}

func TestABodyCostsWhatHasArrivedAndNotWhatWasDeclared(t *testing.T) {
	account := &inflight.NewBudget(0).Requests
	const arrived = 100 << 10
	stalled := io.MultiReader(bytes.NewReader(make([]byte, arrived)), iotest.ErrReader(io.ErrUnexpectedEOF))
	_, err := readBody(t.Context(), stalled, maxBody, &inflight.Claim{Account: account})
	used, _ := account.Usage()
	if err == nil || used == 0 || used > 2*arrived {
		t.Errorf("%d bytes are counted, and the error is %v", used, err)
	}
}
