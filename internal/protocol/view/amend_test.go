package view

import (
	"testing"
	"time"
)

func TestALeapPassesAllThatTheOldHistoryCanHaveGivenOut(t *testing.T) {
	const perSecond = 5_000_000 // more than a bucket takes
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	first := Leap(17, now)
	for _, later := range []time.Duration{time.Second, 24 * time.Hour, 10 * 365 * 24 * time.Hour} {
		given := first + uint64(later.Seconds())*perSecond
		// The same backup is restored again, and knows nothing of the first restore.
		if again := Leap(17, now.Add(later)); again <= given || again >= 1<<53 {
			t.Errorf("after %v the floor is %d, and IDs may have reached %d", later, again, given)
		}
	}
	for _, highest := range []uint64{17, first} {
		if got := Leap(highest, time.Time{}); got < highest+1e12 {
			t.Errorf("with a clock that is far behind, the floor after %d is %d", highest, got)
		}
	}
}
