package inflight

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func used(a *Account) int64 {
	n, _ := a.Usage()
	return n
}

func TestASliceThatManyBorrowCountsOnce(t *testing.T) {
	a := &Account{limit: 100}
	shared, other := make([]byte, 60), make([]byte, 60)
	a.Borrow(shared)
	a.Borrow(shared)
	if a.Full() {
		t.Errorf("two loans of one slice count as %d bytes", used(a))
	}
	a.Borrow(other)
	a.Return(shared)
	if !a.Full() {
		t.Errorf("with two slices on loan, %d bytes count", used(a))
	}
	a.Return(shared)
	a.Return(other)
	if used(a) != 0 {
		t.Errorf("%d bytes still count", used(a))
	}
}

func TestClaimsThatTogetherPassTheLimitAllFinishWithinItAndOneMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit, each = 100, 80
		a := &Account{limit: limit}
		var holders sync.WaitGroup
		for range 20 {
			holders.Go(func() {
				c := Claim{Account: a}
				defer c.Release()
				for range each {
					if !c.Grow(t.Context(), 1, time.Hour) || used(a) > limit+each {
						t.Errorf("a claim of %d was refused, or %d bytes are too many", c.bytes, used(a))
						return
					}
					time.Sleep(time.Millisecond) // so that they all grow at once
				}
			})
		}
		holders.Wait()
	})
}

func TestANewcomerIsRefusedIfNoRoomComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := &Account{limit: 100}
		(&Claim{Account: a}).Add(100)
		if (&Claim{Account: a}).Grow(t.Context(), 1, time.Second) || used(a) != 100 {
			t.Errorf("it was let in, and %d bytes count", used(a))
		}
	})
}
