package driver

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

// startFounder starts the only node of a new cluster, and returns it with its first view.
func startFounder(t *testing.T, disk vfs.FS, path string, role view.Role, settings view.Settings) (*Driver, *view.View) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	check(vfs.MkdirAll(disk, path))
	dir, err := datadir.Open(disk, path)
	check(err)
	self := view.Node{ID: dir.ID(), Addr: "self", Role: role}
	first := view.Genesis(1, settings, self)
	check(dir.SaveView(first))
	h, err := Start(Config{
		Dir: dir, Logger: slog.New(slog.DiscardHandler), Seeds: func() []string { return nil },
		Server: server.Config{Addr: self.Addr, Role: self.Role, Tuning: server.DefaultTuning},
	})
	check(err)
	return h, first
}

func TestADiskThatFailsDuringAStopIsReported(t *testing.T) {
	disk := memfs.New()
	h, first := startFounder(t, disk, "data", view.Server, view.Settings{Buckets: 1, FailureTimeout: time.Second})

	h.end(server.ErrStopped) // the hand-over is done, so Err has no more to say
	disk.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpWrite && strings.Contains(op.Path, "segment") {
			return syscall.ENOSPC
		}
		return nil
	})
	next, only := first.Clone(), []view.NodeID{h.self}
	next.Version, next.Number = 2, 2
	h.locked(func() { next.Nodes[0].Incarnation = h.server.Incarnation() })
	next.Buckets[0] = view.Placement{Since: 2, Primary: h.self, Members: only, Holders: only}
	h.deliver(h.self, []wire.Message{&wire.NewView{View: next}})

	if err := h.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("Close returned %v", err)
	}
}
