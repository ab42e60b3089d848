package host

import (
	"errors"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/storage/datadir"
	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestADiskThatFailsDuringAStopIsReported(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	disk := memfs.New()
	check(vfs.MkdirAll(disk, "data"))
	dir, err := datadir.Open(disk, "data")
	check(err)
	self := view.Node{ID: dir.ID(), Addr: "self", Role: view.Server}
	first := view.Genesis(1, view.Settings{Buckets: 1, FailureTimeout: time.Second}, self)
	check(dir.SaveView(first))
	h, err := Start(Config{
		Dir: dir, Logger: slog.New(slog.DiscardHandler), Seeds: func() []string { return nil },
		Server: server.Config{Addr: self.Addr, Role: self.Role, Tuning: server.DefaultTuning},
	})
	check(err)

	h.end(server.ErrStopped) // the hand-over is done, so Err has no more to say
	disk.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpWrite && strings.Contains(op.Path, "segment") {
			return syscall.ENOSPC
		}
		return nil
	})
	next, only := first.Clone(), []view.NodeID{self.ID}
	next.Version, next.Number = 2, 2
	h.locked(func() { next.Nodes[0].Incarnation = h.server.Incarnation() })
	next.Buckets[0] = view.Placement{Since: 2, Primary: self.ID, Members: only, Holders: only}
	h.deliver(self.ID, []wire.Message{&wire.NewView{View: next}})

	if err := h.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("Close returned %v", err)
	}
}
