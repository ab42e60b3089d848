package frameconn

import (
	"net"
	"testing"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestAPipeThatIsFedFromItsOwnDeliveryKeepsItsOrderAndLetsTheFlusherGo(t *testing.T) {
	const last = 1000
	var p *Pipe
	var next uint64
	flushed := make(chan struct{})
	p = NewPipe(func(batch []wire.Message) {
		for _, m := range batch {
			id := m.(*wire.Reply).ID
			if id != next {
				t.Errorf("got message %d; want %d", id, next)
			}
			if next > 0 {
				<-flushed // it would never come if the first flusher were still delivering
			}
			next++
			if next < last {
				p.Send(&wire.Reply{ID: next})
				p.Flush()
			}
		}
	})
	p.Send(&wire.Reply{})
	p.Flush()
	close(flushed)
	p.Drain()
	if next != last {
		t.Errorf("%d messages were delivered; want %d", next, last)
	}
}

func TestOnlyOneSenderIsToldToFlush(t *testing.T) {
	near, _ := net.Pipe()
	near.Close()
	for _, out := range []Outlet{NewWriter(near, wire.NewestVersion), NewPipe(func([]wire.Message) {})} {
		for range 2 {
			out.Send(&wire.Ping{})
			first, second := out.Claim(), out.Claim()
			if !first || second {
				t.Errorf("%T: the claims gave %v and %v", out, first, second)
			}
			out.Flush()
			out.Drain()
		}
	}
}
