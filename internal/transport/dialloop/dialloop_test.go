package dialloop

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestADeadPeerIsDialledAtThePaceAndOnlyWhileThereIsSomethingToSend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failures atomic.Int64
		l := New(t.Context(), Config[string, int]{
			Queue: 4, Interval: 100 * time.Millisecond,
			Connect:     func(string, <-chan int) error { return errors.New("refused") },
			Unreachable: func(string, error) { failures.Add(1) },
		})
		for i := range 950 {
			l.Send("a", i)
			time.Sleep(time.Millisecond)
		}
		time.Sleep(time.Hour)
		l.mu.Lock()
		defer l.mu.Unlock()
		if failures.Load() != 11 || len(l.queues) != 0 {
			t.Errorf("%d dials failed, and %d loops remain", failures.Load(), len(l.queues))
		}
	})
}

func TestMessagesWaitForTheDialInOrderWithinTheLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		life, stop := context.WithCancel(t.Context())
		var got []int
		l := New(life, Config[string, int]{Queue: 3, MaxPeers: 1, Connect: func(_ string, queue <-chan int) error {
			time.Sleep(time.Second)
			got = append(got, <-queue) // each connection breaks after one message
			return nil
		}})
		for i := range 5 {
			l.Send("a", i)
			l.Send("b", -1)
		}
		time.Sleep(time.Minute)
		stop()
		l.Send("a", -2)
		l.Wait()
		if !slices.Equal(got, []int{0, 1, 2}) {
			t.Errorf("got %v", got)
		}
	})
}
