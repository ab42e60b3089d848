package retry

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	patience = 100 // ticks
	fresh    = time.Minute
)

// shell is an Output whose servers are a, b and c. The test plays them.
type shell struct {
	*Caller
	t       *testing.T
	now     time.Duration
	sent    map[string][]wire.Request
	events  []string
	results map[*Call]wire.Result
	// mute is a server that answers no pings.
	mute   string
	pinged []string
}

func (s *shell) Dial(addr, via string) { s.events = append(s.events, "dial "+addr+" via "+via) }
func (s *shell) Hangup(addr string)    { s.events = append(s.events, "hang up "+addr) }
func (s *shell) Tell(News)             {}
func (s *shell) Now() time.Duration    { return s.now }

func (s *shell) Send(addr string, m wire.Message) {
	if r, ok := m.(*wire.Request); ok {
		s.sent[addr] = append(s.sent[addr], *r)
	} else if addr != s.mute {
		s.pinged = append(s.pinged, addr)
	}
}

// Finish wipes the call, as a shell that reuses it does.
func (s *shell) Finish(call *Call) {
	_, twice := s.results[call]
	if twice {
		s.t.Error("a call finished twice")
	}
	s.results[call], *call = call.Result, Call{}
}

// viewWith returns a view of two buckets. The space "a" is in the second.
func viewWith(number uint64, primary view.NodeID) *view.View {
	p := view.Placement{Since: number, Primary: primary, Members: []view.NodeID{1, 2, 3}}
	return &view.View{
		Epoch: 1, Version: number, Number: number, Buckets: []view.Placement{p, p},
		Nodes: []view.Node{{ID: 1, Addr: "a"}, {ID: 2, Addr: "b"}, {ID: 3, Addr: "c"}},
	}
}

// newShell returns a caller that is connected to a, the primary, and to b.
func newShell(t *testing.T, near view.NodeID) *shell {
	s := &shell{t: t, sent: map[string][]wire.Request{}, results: map[*Call]wire.Result{}}
	s.Caller = New(Config{Seeds: []string{"a", "b"}, ID: 42, Patience: patience * TickInterval, Fresh: fresh, Near: near}, s)
	s.Connected("a", 1)
	s.Connected("b", 2)
	s.Receive("a", &wire.NewView{View: viewWith(1, 1)})
	return s
}

func (s *shell) start(op wire.Op, mode wire.Mode) *Call {
	call := &Call{Request: wire.Request{Op: op, Mode: mode, Space: "a"}}
	s.Start(call)
	return call
}

// write starts the first write, and tells the caller that the log is at 10.
func (s *shell) write(op wire.Op, mode wire.Mode) (*Call, wire.Request) {
	s.t.Helper()
	call := s.start(op, mode)
	s.reply("a", s.next("a", wire.OpPosition), wire.OK, 10)
	return call, s.next("a", op)
}

// next returns the oldest request to addr that the test has not seen.
func (s *shell) next(addr string, op wire.Op) wire.Request {
	s.t.Helper()
	if len(s.sent[addr]) == 0 || s.sent[addr][0].Op != op {
		s.t.Fatalf("want %v at %s, but it has %+v", op, addr, s.sent[addr])
	}
	r := s.sent[addr][0]
	s.sent[addr] = s.sent[addr][1:]
	return r
}

func (s *shell) reply(addr string, to wire.Request, code wire.Code, committed uint64) {
	s.Receive(addr, &wire.Reply{ID: to.ID, Committed: committed, Result: (&wire.Result{Code: code, Message: "because"}).Encode()})
}

func (s *shell) tick(n int) {
	for range n {
		s.Tick()
		for _, addr := range s.pinged {
			s.Receive(addr, &wire.Notice{})
		}
		s.pinged = nil
	}
}

func (s *shell) want(call *Call, prefix string) {
	s.t.Helper()
	got := "unfinished"
	if r, ok := s.results[call]; ok {
		got = fmt.Sprint(r.Code, ": ", r.Message)
	}
	if !strings.HasPrefix(got, prefix) {
		s.t.Fatalf("the call is %q, want %q", got, prefix)
	}
}

func (s *shell) happened(event string) {
	s.t.Helper()
	if !slices.Contains(s.events, event) {
		s.t.Fatalf("no %q in %q", event, s.events)
	}
}

func sameWrite(t *testing.T, got, want wire.Request) {
	t.Helper()
	if got.Session != want.Session || got.Sequence != want.Sequence || got.After != want.After {
		t.Fatalf("%+v was sent again as %+v", want, got)
	}
}

func TestAWriteCarriesAFreshPositionOfItsBucket(t *testing.T) {
	s := newShell(t, 0)
	_, first := s.write(wire.OpOut, wire.Now)
	s.reply("a", first, wire.OK, 11)
	s.start(wire.OpOut, wire.Now)
	second := s.next("a", wire.OpOut)
	if first.After != 10 || second.After != 11 {
		t.Errorf("the writes carry %d and %d", first.After, second.After)
	}
	s.now += fresh
	s.start(wire.OpOut, wire.Now)
	s.next("a", wire.OpPosition)
}

func TestAFinishedCallIsNotTouchedAgain(t *testing.T) {
	s := newShell(t, 0)
	_, r := s.write(wire.OpOut, wire.Now)
	s.reply("a", r, wire.OK, 11)
	s.Start(&Call{Request: wire.Request{Op: wire.OpOut, Space: "asdf"}})
	probe := s.next("a", wire.OpPosition)
	if probe.Bucket != 0 {
		t.Errorf("it asked about bucket %d", probe.Bucket)
	}
}

func TestASlotIsUsedAgainOnlyOnceItsWriteIsAnswered(t *testing.T) {
	s := newShell(t, 0)
	_, first := s.write(wire.OpOut, wire.Now)
	s.start(wire.OpOut, wire.Now)
	s.reply("a", first, wire.OK, 11)
	s.start(wire.OpOut, wire.Now)
	second, third := s.next("a", wire.OpOut), s.next("a", wire.OpOut)
	if second.Session == first.Session || third.Session != first.Session || third.Sequence <= first.Sequence {
		t.Errorf("sent %+v, %+v and %+v", first, second, third)
	}
}

func TestAWriteIsSentAgainUnderTheSameName(t *testing.T) {
	s := newShell(t, 0)
	call, first := s.write(wire.OpOut, wire.Now)
	s.start(wire.OpCount, wire.Now)
	s.reply("a", s.next("a", wire.OpCount), wire.OK, 50)

	s.reply("a", first, wire.Retry, 0)
	s.tick(1)
	sameWrite(t, s.next("a", wire.OpOut), first)

	s.Closed("a", errors.New("reset"))
	s.Connected("a", 1)
	sameWrite(t, s.next("a", wire.OpOut), first)

	s.Receive("b", &wire.NewView{View: viewWith(2, 2)})
	sameWrite(t, s.next("b", wire.OpOut), first)
	r := s.next("a", wire.OpOut)
	if r.Mode != wire.Withdraw {
		t.Errorf("the old primary got %+v", r)
	}
	s.reply("b", first, wire.OK, 51)
	s.reply("a", first, wire.OK, 51)
	s.want(call, "ok")
}

func TestAWaiterOutlastsPatienceAndMovesWithALaterPosition(t *testing.T) {
	s := newShell(t, 0)
	call, r := s.write(wire.OpIn, wire.Wait)
	s.tick(20 * patience)
	s.reply("a", r, wire.Waiting, 99)
	s.want(call, "unfinished")
	s.Receive("b", &wire.NewView{View: viewWith(3, 2)})
	s.Receive("a", &wire.NewView{View: viewWith(2, 1)})
	r = s.next("b", wire.OpIn)
	if r.After != 99 || s.View().Number != 3 {
		t.Errorf("sent %+v in view %d", r, s.View().Number)
	}
}

func TestAnAbandonedTakeEndsWithTheServersWord(t *testing.T) {
	for mode, abandon := range map[wire.Mode]func(*Caller, *Call){wire.Abandon: (*Caller).Abandon, wire.Now: (*Caller).StopWaiting} {
		s := newShell(t, 0)
		call, first := s.write(wire.OpIn, wire.Wait)
		abandon(s.Caller, call)
		s.want(call, "unfinished")
		again := s.next("a", wire.OpIn)
		sameWrite(t, again, first)
		if again.Mode != mode {
			t.Errorf("the mode is %d, want %d", again.Mode, mode)
		}
		s.reply("a", first, wire.OK, 11)
		s.want(call, "ok")
	}
}

func TestACancelledWriteIsUnknownAfterItsGrace(t *testing.T) {
	s := newShell(t, 0)
	call, _ := s.write(wire.OpIn, wire.Wait)
	s.Abandon(call)
	s.tick(graceTicks)
	s.want(call, "unfinished")
	s.tick(1)
	s.want(call, "unknown_outcome")
}

func TestAReadOrAnUnsentWriteIsCancelledAtOnce(t *testing.T) {
	s := newShell(t, 0)
	for _, op := range []wire.Op{wire.OpRd, wire.OpOut} {
		call := s.start(op, wire.Wait)
		s.Abandon(call)
		s.want(call, "cancelled")
	}
	s.next("a", wire.OpRd)
	r := s.next("a", wire.OpRd)
	if r.Mode != wire.Withdraw {
		t.Errorf("the server got %+v", r)
	}
	s.reply("a", s.next("a", wire.OpPosition), wire.OK, 1)
	if len(s.sent["a"]) > 0 {
		t.Errorf("the server then got %+v", s.sent["a"])
	}
}

func TestASilentServerIsLeftAndOnlyASentWriteIsUnknown(t *testing.T) {
	s := newShell(t, 0)
	s.mute = "a"
	sent, _ := s.write(wire.OpIn, wire.Wait)
	read := s.start(wire.OpRd, wire.Wait)
	s.tick(worrying + 1)
	s.happened("dial c via ")
	s.tick(hopeless)
	s.happened("hang up a")
	unsent := s.start(wire.OpOut, wire.Now)
	s.tick(patience + 1)
	s.want(sent, "unknown_outcome: the outcome is unknown: a: it has fallen silent")
	s.want(read, "unavailable")
	s.want(unsent, "unavailable")
}

func TestADenialIsCertainOnlyOnTheFirstTry(t *testing.T) {
	for tries, want := range []string{"denied", "unknown_outcome"} {
		s := newShell(t, 0)
		call, r := s.write(wire.OpOut, wire.Now)
		if tries > 0 {
			s.Closed("a", errors.New("reset"))
			s.Connected("a", 1)
		}
		s.reply("a", r, wire.Denied, 0)
		s.want(call, want)
	}
}

func TestAnUnreachablePrimaryIsTriedThroughAnotherNode(t *testing.T) {
	s := newShell(t, 0)
	s.Receive("a", &wire.NewView{View: viewWith(2, 3)})
	s.start(wire.OpRd, wire.Now)
	s.happened("dial c via ")
	s.Closed("c", errors.New("no route"))
	s.tick(5)
	s.happened("dial c via a")
	s.Connected("c", 3)
	s.next("c", wire.OpRd)
}

func TestAStrangerAtThePrimarysAddressGetsNoCall(t *testing.T) {
	s := newShell(t, 0)
	s.Closed("a", errors.New("reset"))
	s.Connected("a", 99)
	call := s.start(wire.OpRd, wire.Now)
	s.tick(patience + 1)
	s.want(call, "unavailable: the cluster is unavailable: another node now has the address a")
}

func TestAReadTriesTheNearNodeAndThenThePrimary(t *testing.T) {
	s := newShell(t, 2)
	s.start(wire.OpRd, wire.Wait)
	s.next("a", wire.OpRd)
	s.start(wire.OpCount, wire.Now)
	s.reply("b", s.next("b", wire.OpCount), wire.Retry, 0)
	s.next("a", wire.OpCount)
}

func TestCloseEndsEveryCall(t *testing.T) {
	s := newShell(t, 0)
	write, _ := s.write(wire.OpOut, wire.Now)
	read := s.start(wire.OpRd, wire.Wait)
	s.Close()
	s.want(write, "unknown_outcome")
	s.want(read, "unavailable")
}
