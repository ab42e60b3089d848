package httpapi

import (
	"bytes"
	"errors"
	"testing"
)

func TestLargeBodiesShareABudgetThatSmallOnesDoNotNeed(t *testing.T) {
	var b budget
	receive := func(size int) (*meter, error) {
		m := &meter{from: bytes.NewReader(make([]byte, size)), budget: &b}
		_, err := m.readAll(-1)
		return m, err
	}
	const others = maxBodies - 100
	b.used.Store(others)
	last, err := receive(freeBody + 100)
	if err != nil {
		t.Fatalf("a body that just fits: %v", err)
	}
	if _, err := receive(freeBody); err != nil {
		t.Errorf("a small body, with the budget spent: %v", err)
	}
	refused, err := receive(freeBody + 1)
	if !errors.Is(err, errBodiesFull) {
		t.Errorf("a large body, with the budget spent: %v", err)
	}
	last.release()
	refused.release()
	if used := b.used.Load(); used != others {
		t.Errorf("%d bytes are still charged", used-others)
	}
}
