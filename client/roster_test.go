package client

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

// viewHistory makes the views of a cluster whose nodes are at "a", "b" and so on.
type viewHistory struct{ view *view.View }

func newViewHistory() *viewHistory {
	s := &viewHistory{&view.View{}}
	for _, addr := range []string{"a", "b", "c"} {
		s.change(addr, view.Live, view.Joined)
	}
	return s
}

func (s *viewHistory) change(addr string, state view.State, why view.Reason) retry.News {
	v := *s.view
	v.Number++
	v.Nodes = slices.Clone(v.Nodes)
	id := view.NodeID(addr[0])
	if v.Node(id) == nil {
		v.Nodes = append(v.Nodes, view.Node{ID: id, Addr: addr})
	}
	v.Node(id).State = state
	v.History = append(slices.Clone(v.History), view.Change{Number: v.Number, Reason: why, Node: id, Addr: addr})
	v.History = v.History[max(0, len(v.History)-view.MaxHistory):]
	s.view = &v
	return retry.News{View: &v}
}

func (s *viewHistory) present() retry.News { return retry.News{View: s.view} }

func expectUpdates(t *testing.T, news []retry.News, want string) {
	t.Helper()
	var got strings.Builder
	r := roster{emit: func(u Update) {
		members := ""
		for _, m := range u.Members {
			members += m.Addr
		}
		line := fmt.Sprintln(u.View, u.Kind, u.Node.Addr, u.Reason, members)
		fmt.Fprint(&got, "\n", strings.Join(strings.Fields(line), " "))
	}}
	for _, n := range news {
		r.hear(n)
	}
	if got.String() != want {
		t.Errorf("got:%s\nwant:%s", &got, want)
	}
}

func TestUpdatesAreTheSameHoweverManyViewsWereSkipped(t *testing.T) {
	s := newViewHistory()
	news := []retry.News{
		s.present(),
		s.change("d", view.Joining, view.Arrived),
		s.change("d", view.Live, view.Joined),
		s.change("a", view.Down, view.Silent),
		s.change("a", view.Joining, view.Arrived),
		s.change("a", view.Live, view.Merged),
		s.change("b", view.Undead, view.Dying),
		s.change("c", view.Live, view.Restarted),
		s.change("b", view.Killed, view.Dead),
		s.change("e", view.Joining, view.Arrived),
		s.change("e", view.Down, view.Silent),
	}
	const want = `
3 regular abc
5 added d join
5 regular d join abcd
6 transitional a failure bcd
6 deleted a failure
6 regular a failure bcd
8 added a merge
8 regular a merge bcda
9 transitional b kill cda
11 deleted b kill
11 regular b kill cda`
	expectUpdates(t, news, want)
	expectUpdates(t, []retry.News{news[0], news[len(news)-1]}, want)
}

func TestARecoveryIsItsOwnReason(t *testing.T) {
	s := newViewHistory()
	news := []retry.News{s.present(), s.change("c", view.Killed, view.Recovered)}
	s.view.Epoch++
	expectUpdates(t, news, `
3 regular abc
4 transitional c recovery ab
4 deleted c recovery
4 regular c recovery ab`)
}

func TestNoticesBecomeUpdates(t *testing.T) {
	expectUpdates(t, []retry.News{
		{View: newViewHistory().view},
		{Addr: "a", Notice: wire.Notice{Reason: "no leader"}},
		{Addr: "a", Notice: wire.Notice{CutOff: true}},
		{Addr: "a", Notice: wire.Notice{CutOff: true, Reason: "no leader"}},
		{Addr: "b", Notice: wire.Notice{Goodbye: true}},
		{Addr: "a"},
	}, `
3 regular abc
3 cut off a
3 goodbye b
3 reconnected a`)
}

func TestAStuckCallbackCostsBoundedMemoryAndEndsWithTheRightMembers(t *testing.T) {
	s := newViewHistory()
	box := inbox{filled: make(chan struct{}, 1)}
	box.add(s.present())
	for i := range 1000 {
		box.add(s.change("a", view.Live, view.Rebalanced))
		box.add(retry.News{Addr: "a", Notice: wire.Notice{Reason: fmt.Sprint(i)}})
		if i == 500 { // long gone from the last view's history
			box.add(s.change("b", view.Down, view.Silent))
			box.add(s.change("d", view.Live, view.Joined))
		}
	}
	news := box.drain()
	if len(news) != inboxSize+2 {
		t.Errorf("the inbox held %d items", len(news))
	}
	expectUpdates(t, news, `
3 regular abc
1005 transitional b failure ac
1005 deleted b failure
1005 regular b failure ac
1005 added d join
1005 regular d join acd`)
}
