package client_test

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

func TestWorkAndUpdatesGoOnAsNodesComeAndGo(t *testing.T) {
	cluster := startCluster(t, 3, bootstrap.Config{FailureTimeout: time.Second})
	f := setupAt(t, cluster.Addrs())
	updates := make(chan client.Update, 100)
	f.client.OnMembership(func(u client.Update) { updates <- u })
	stuck := make(chan struct{})
	defer close(stuck)
	f.client.OnMembership(func(client.Update) { <-stuck })
	var goodbyes []string
	expect := func(addr string, want ...string) {
		t.Helper()
		for len(want) > 0 {
			u := receive(t, updates)
			if u.Kind == client.Goodbye {
				goodbyes = append(goodbyes, u.Node.Addr)
				continue
			}
			equal(t, fmt.Sprintf("%s/%s/%d at %s", u.Kind, u.Reason, len(u.Members), u.Node.Addr), want[0]+" at "+addr)
			want = want[1:]
		}
	}
	expect("", "regular//3")

	// Every node is the primary of one of these spaces, so the client has met all.
	var finish []func()
	for i := range 24 {
		s := *f
		s.Space = f.client.Space(fmt.Sprint("space ", i))
		finish = append(finish, s.startWork())
	}

	node, err := bootstrap.Start(bootstrap.Config{
		Listen: "127.0.0.1:0", DataDir: t.TempDir(), Join: cluster.Addrs(), Sync: "background", Logger: slog.New(slog.DiscardHandler),
	})
	check(t, err)
	defer node.Close()
	expect(node.Addr(), "added/join/0", "regular/join/4")

	leaver := cluster.Nodes()[1]
	check(t, leaver.Close())
	expect(leaver.Addr(), "transitional/stop/3", "deleted/stop/0", "regular/stop/3")
	if !slices.Contains(goodbyes, leaver.Addr()) {
		u := receive(t, updates)
		equal(t, []any{u.Kind, u.Node.Addr}, []any{client.Goodbye, leaver.Addr()})
	}
	for _, finish := range finish {
		finish()
	}
}

// startWork leaves a transaction, a watch and a take in progress. The function
// that it returns checks that each can be finished.
func (f *fixture) startWork() (finish func()) {
	w := f.watch(client.Now)
	f.fill(1)
	tx := f.begin()
	blocked := start(f.ctx, f.In, "n", tuplespace.Range(1, nil))
	return func() {
		check(f.t, tx.Out("n", 1))
		check(f.t, tx.Commit(f.ctx))
		equal(f.t, receive(f.t, blocked).tuple, `("n", 1)`)
		f.sees(w, "out 0", "in 0", "out 1", "in 1")
	}
}

func TestACallbackMayUseTheClientAndStopItself(t *testing.T) {
	f := setup(t)
	stops, done := make(chan func(), 1), make(chan error, 1)
	stops <- f.client.OnMembership(func(u client.Update) {
		(<-stops)()
		done <- f.Out(f.ctx, "members", len(u.Members))
	})
	check(t, receive(t, done))
	f.holds(`("members", 3)`)
}
