package paxostest

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/paxos"
)

func directoryIsGuarded(t *testing.T, open Opener) {
	c := NewCluster(t, open, 1)
	c.append(c.Node(1), "a")
	cfg := c.Config(1)
	refused := func(cfg paxos.Config, want string) {
		t.Helper()
		if _, err := open(cfg, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got the error %v, want one with %q", err, want)
		}
		if cfg.Transport.(*port).open.Err() != nil {
			t.Fatal("a failed Open closed the transport")
		}
	}
	refused(cfg, "in use")
	c.Stop(1)
	stranger := cfg
	stranger.ID = 2
	refused(stranger, "belongs to node 1")

	path := filepath.Join(cfg.Dir, "FORMAT")
	format, err := os.ReadFile(path)
	c.must(err)
	name, _, _ := strings.Cut(string(format), " ")
	for text, want := range map[string]string{name + " 99 node 1\n": "format 99", "other 1 node 1\n": `engine "other"`, "": "damaged"} {
		c.must(os.WriteFile(path, []byte(text), 0o600))
		refused(cfg, want)
	}
	c.must(os.WriteFile(path, format, 0o600))
	c.Start(1)
	c.awaitCommands("a")
}

func damagedFilesAreRefused(t *testing.T, open Opener) {
	for name, damage := range map[string]func([]byte) []byte{
		"a changed command": func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("precious"), []byte("previous")) },
		"zeroed pages":      func(b []byte) []byte { clear(b[2*os.Getpagesize():]); return b },
		"a zeroed head":     func(b []byte) []byte { clear(b[:2*os.Getpagesize()]); return b },
		"a cut-off file":    func(b []byte) []byte { return b[:2*os.Getpagesize()] },
		"a stump":           func(b []byte) []byte { return b[:os.Getpagesize()] },
		"half a page":       func(b []byte) []byte { return b[:3*os.Getpagesize()/2] },
		"an empty file":     func([]byte) []byte { return nil },
	} {
		c := NewCluster(t, open, 1)
		c.append(c.Node(1), "precious", "later")
		c.Stop(1)
		for path, data := range c.files() {
			if filepath.Ext(path) == ".db" {
				c.must(os.WriteFile(path, damage([]byte(data)), 0o600))
			}
		}
		cfg := c.Config(1)
		cfg.Voter = true
		if _, err := open(cfg, nil); !errors.Is(err, paxos.ErrDamaged) {
			t.Errorf("%s: got the error %v", name, err)
		}
	}
}

// Each engine keeps a directory that its first release wrote. It holds a
// snapshot and later entries, which add up to the commands "0" to "1029".
func firstFormatStillOpens(t *testing.T, open Opener) {
	c := NewCluster(t, open, 0)
	c.must(os.CopyFS(c.Config(1).Dir, os.DirFS("testdata/format1")))
	n := c.Start(1)
	c.term(n)
	var want []string
	for i := range 1030 {
		want = append(want, strconv.Itoa(i))
	}
	got := n.Machine.Commands()
	if !slices.Equal(got, want) || !n.Machine.restored() {
		t.Fatalf("the directory holds %d commands, want %d and a snapshot", len(got), len(want))
	}
}

func missingPermissionIsNoDamage(t *testing.T, open Opener) {
	c := NewCluster(t, open, 0)
	cfg := c.Config(1)
	cfg.Voter = true
	c.must(os.CopyFS(cfg.Dir, os.DirFS("testdata/format1")))
	c.must(filepath.WalkDir(cfg.Dir, func(path string, _ fs.DirEntry, err error) error {
		c.must(err)
		c.must(os.Chmod(path, 0))
		c.must(withoutPrivileges(func() { _, err = open(cfg, nil) }))
		if err == nil || errors.Is(err, paxos.ErrDamaged) || !strings.Contains(err.Error(), "permission denied") {
			t.Errorf("with no rights to %s, got the error %v", path, err)
		}
		return os.Chmod(path, 0o700)
	}))
	n := c.Start(1)
	c.term(n)
	if len(n.Machine.Commands()) != 1030 {
		t.Errorf("with its rights back, the log holds %d commands", len(n.Machine.Commands()))
	}
}

func voterWhoseDirectoryIsGoneIsRefused(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	c.Stop(2)
	cfg := c.Config(2)
	cfg.Voter = true
	c.must(os.RemoveAll(cfg.Dir))
	for range 2 { // the first attempt must leave nothing that passes for a log
		_, err := open(cfg, nil)
		c.wantError(err, paxos.ErrDamaged)
	}
}

var errInjected = errors.New("injected failure of a write")

// Whichever write fails, of an append or of an election, the node tells its owner,
// sends nothing that rests on the write, and votes again once it is reopened.
func failedWriteIsReportedAndARestartMendsIt(t *testing.T, open Opener) {
	for _, victim := range []uint64{1, 2} {
		for good := range int64(5) {
			c := NewCluster(t, open, 2)
			n := c.Node(victim)
			var writes atomic.Int64
			n.onWrite(func() error {
				if writes.Add(1) == good+1 {
					return errInjected
				}
				return nil
			})
			c.await("the failure to be reported", func() bool {
				for _, id := range c.running() {
					_ = c.Node(id).Transfer(c.within(timeout))
					_ = c.Node(id).Append(c.within(timeout), nil)
				}
				return n.failure.Load() != nil
			})
			c.wantError(*n.failure.Load(), errInjected)
			synctest.Wait()
			_, err := n.Confirm(c.context())
			c.wantError(err, paxos.ErrClosed)
			if _, err := c.Node(3 - victim).Confirm(c.context()); err == nil {
				t.Fatalf("node %d was still counted after its write %d failed", victim, good+1)
			}
			c.Stop(victim)
			c.Start(victim)
			leader := c.Leader()
			c.append(leader, "after")
			c.awaitCommands(leader.Machine.Commands()...)
			c.Stop(1)
			c.Stop(2)
		}
	}
}

func leaderWithAStuckDiskIsReplaced(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	old := c.Leader()
	stuck, release := context.WithCancel(t.Context())
	defer release()
	old.onWrite(func() error {
		<-stuck.Done()
		return nil
	})
	start := time.Now()
	c.wantError(old.Append(c.within(time.Millisecond), []byte("stuck")), context.DeadlineExceeded)
	leader := c.Leader(2, 3)
	c.append(leader, "b")
	took := time.Since(start)
	if took > 5*timeout {
		t.Errorf("the next command took %v", took)
	}
	if _, err := old.Confirm(c.within(timeout)); err == nil || old.Status().Leading {
		t.Errorf("the stuck node still leads: %v, %+v", err, old.Status())
	}
	release()
	c.awaitCommands("b")
}

func leaderWithASlowDiskKeepsDeciding(t *testing.T, open Opener) {
	const write = 50 * time.Millisecond
	c := NewCluster(t, open, 3)
	leader := c.Leader()
	term := c.term(leader)
	leader.onWrite(func() error {
		pass(write)
		return nil
	})
	for range 20 {
		start := time.Now()
		c.append(leader, "a")
		got, took := c.term(leader), time.Since(start)
		if got != term || took > 3*write {
			t.Fatalf("a decision took %v, and the term went from %d to %d", took, term, got)
		}
	}
}

// bbolt has two meta pages, and quietly goes back to the older if the newer is damaged.
func voterWithADamagedMetaPageForgetsNothing(t *testing.T, open Opener) {
	const txidAt = 64 // in a meta page
	c := NewCluster(t, open, 3)
	c.append(c.Node(1), "a")
	c.awaitCommands("a")
	c.Stop(3)
	c.append(c.Node(1), "acknowledged")
	c.Stop(2)
	c.Stop(1)
	cfg := c.Config(2)
	paths, err := filepath.Glob(filepath.Join(cfg.Dir, "*.db"))
	c.must(err)
	data, err := os.ReadFile(paths[0])
	c.must(err)
	newer := txidAt
	if binary.NativeEndian.Uint64(data[os.Getpagesize()+txidAt:]) > binary.NativeEndian.Uint64(data[txidAt:]) {
		newer += os.Getpagesize()
	}
	data[newer+8] ^= 1 // in its checksum
	c.must(os.WriteFile(paths[0], data, 0o600))

	cfg.Voter = true
	log, err := open(cfg, nil)
	if errors.Is(err, paxos.ErrDamaged) {
		return
	}
	c.must(err)
	c.must(log.Close())
	c.Start(2)
	c.Start(3)
	leader := c.Leader()
	c.append(leader, "b")
	got := leader.Machine.Commands()
	if !slices.Contains(got, "acknowledged") {
		t.Errorf("the damage went unnoticed, and the log is now %q", got)
	}
}
