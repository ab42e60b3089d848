package httpapi_test

import (
	"context"
	"net"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/node/httpapi"
	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/rpc"
)

func TestAKeyGivesItsFirstAnswerOnEveryNode(t *testing.T) {
	u := visitor(t)
	everywhere := func(key, path, body string) reply {
		first := u.keyed(key).post(path, "%s", body)
		for _, addr := range shared.Addrs() {
			u.at(addr).keyed(key).post(path, "%s", body).is(first.body)
		}
		return first
	}
	everywhere("put", "out", `{"tuples": [[1], [2], [3]]}`)
	everywhere("take", "inp", `{"template": "(?)"}`).has(`[1]`)
	everywhere("begin", "tx", ``)
	tx := everywhere("lease", "in", `{"template": "(?)", "lease": "1m"}`).ok().Tx
	everywhere("commit", "tx/"+tx+"/commit", `{"tuples": [[4]]}`)
	everywhere("miss", "inp", `{"template": [5]}`).has(``)
	u.put(`[5]`)
	everywhere("miss", "inp", `{"template": [5]}`).has(``)
	u.holds(`[3] [4] [5]`)
	open := u.get("").ok().Transactions
	if open != 1 {
		t.Errorf("%d transactions are open; want 1", open)
	}
}

func TestAKeyServesOneRequestInOneSpace(t *testing.T) {
	u := visitor(t)
	k := u.keyed("k")
	k.post("inp", `{"template": [1]}`).ok()
	k.post("inp", `{"template": [2]}`).refused(422, "key_reused", "different request")
	k.post("in", `{"template": [1]}`).refused(422, "key_reused", "different request")
	k.inSpace(u.space + "-other").put(`[1]`)

	first, second := u.post("tx", ``).ok().Tx, u.post("tx", ``).ok().Tx
	u.keyed("end").post("tx/"+first+"/commit", ``).ok()
	u.keyed("end").post("tx/"+second+"/commit", ``).refused(422, "key_reused", "different request")
}

func TestACallerThatHangsUpTakesNothing(t *testing.T) {
	u := visitor(t)
	for _, caller := range []user{u, u.keyed("k")} {
		ctx, hangUp := context.WithCancel(t.Context())
		answer := caller.waiting(ctx, "in", `{"template": ["job"], "timeout": "1h"}`)
		hangUp()
		<-answer
		u.awaitWaiters(0)
		u.put(`["job"]`)
		u.holds(`["job"]`)
		caller.at(shared.Addrs()[1]).post("in", `{"template": ["job"], "timeout": "1h"}`).has(`["job"]`)
	}
}

func TestAStoppingNodeSendsItsWaitersAndWatchersElsewhere(t *testing.T) {
	u, cluster := private(t, 3, bootstrap.Config{})
	const take = `{"template": ["job"], "timeout": "1h"}`
	callers := []user{u.inSpace("plain"), u.inSpace("keyed").keyed("k")}
	answers := []<-chan reply{u.waiting(t.Context(), "rd", take)}
	for _, caller := range callers {
		answers = append(answers, caller.waiting(t.Context(), "in", take))
	}
	events := u.watch(`(...)`)
	check(t, cluster.Nodes()[0].Close())

	for _, answer := range answers {
		(<-answer).refused(503, "unavailable", "stopping")
	}
	events.expect("error", `"unavailable"`)
	for _, caller := range callers {
		caller = caller.at(cluster.Addrs()[1])
		caller.post("rdp", `{"template": ["job"]}`).has(``)
		user{t: t, addr: caller.addr, space: caller.space}.put(`["job"]`)
		caller.post("in", take).has(`["job"]`)
	}
	survivor := u.at(cluster.Addrs()[2])
	survivor.put(`["missed"]`)
	survivor.with("Last-Event-ID", events.position).watch(`(...)`).expect("out", `["missed"]`)
}

func TestAnUnknownOutcomeInvitesARetryOnlyWithAKey(t *testing.T) {
	u, cluster := private(t, 1, bootstrap.Config{})
	l := rpc.Open(rpc.Config{Seeds: cluster.Addrs(), Patience: time.Second})
	defer l.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	server := httpapi.NewServer(httpapi.Config{Service: service.New(l, quiet)})
	go func() { _ = server.Serve(listener) }()
	defer server.Close()

	u = u.at(listener.Addr().String())
	const take = `{"template": ["job"], "timeout": "1h"}`
	plain := u.inSpace("a").waiting(t.Context(), "in", take)
	keyed := u.inSpace("b").keyed("k").waiting(t.Context(), "in", take)
	read := u.inSpace("c").waiting(t.Context(), "rd", take)
	check(t, cluster.Close())
	(<-plain).refused(504, "unknown_outcome", "Idempotency-Key")
	(<-keyed).refused(503, "unknown_outcome", "unknown")
	(<-read).refused(503, "unavailable", "unavailable")
}

func TestALoneNodeThatStopsTellsItsWaitersThatNothingWasTaken(t *testing.T) {
	u, cluster := private(t, 1, bootstrap.Config{})
	const take = `{"template": ["job"], "timeout": "1h"}`
	plain := u.inSpace("a").waiting(t.Context(), "in", take)
	keyed := u.inSpace("b").keyed("k").waiting(t.Context(), "in", take)
	check(t, cluster.Nodes()[0].Close())
	(<-plain).refused(503, "unavailable", "stopping")
	(<-keyed).refused(503, "unavailable", "stopping")
}
