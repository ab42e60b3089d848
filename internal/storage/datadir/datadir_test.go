package datadir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func emptyDisk() *memfs.FS {
	disk := memfs.New()
	check(vfs.MkdirAll(disk, "/d"))
	return disk
}

func viewOf(d *Dir, epoch, version uint64) *view.View {
	v := view.Genesis(1, view.Settings{Buckets: 1, FailureTimeout: time.Second}, view.Node{ID: d.ID()})
	v.Epoch, v.Version = epoch, version
	return v
}

// used returns the directory of a node that has run.
func used() (*memfs.FS, *Dir) {
	disk := emptyDisk()
	d := must(Open(disk, "/d"))
	check(d.SaveView(viewOf(d, 1, 1)))
	_, _, err := d.Start(false, false)
	check(err)
	return disk, d
}

// promised is what a node has acted on, and so must not lose.
type promised struct {
	id                   view.NodeID
	version, incarnation uint64
	unsynced, retiring   bool
}

// live takes a directory through a node's whole life, as far as the first error.
func live(disk vfs.FS, p *promised) error {
	d, err := Open(disk, "/d")
	if err != nil {
		return err
	}
	p.id = d.ID()
	for version := uint64(1); version <= 2; version++ {
		if err := d.SaveView(viewOf(d, version, version)); err != nil {
			return err
		}
		p.version = version
		incarnation, _, err := d.Start(true, false)
		if err != nil {
			return err
		}
		p.incarnation, p.unsynced = incarnation, true
		if err := errors.Join(vfs.MkdirAll(disk, d.LogPath()), vfs.MkdirAll(disk, d.ConsensusPath())); err != nil {
			return err
		}
		p.unsynced = false
		if err := d.Stopped(); err != nil {
			return err
		}
	}
	p.retiring = true
	return d.Retire()
}

func (p promised) keptBy(disk vfs.FS) error {
	d, err := Open(disk, "/d")
	switch {
	case err != nil:
		return err
	case p.retiring && d.ID() != p.id:
		names := must(disk.List("/d"))
		if d.View() != nil || slices.ContainsFunc(names, isData) {
			return fmt.Errorf("a new node inherited %v", names)
		}
		return nil
	case p.id != 0 && d.ID() != p.id:
		return errors.New("the ID changed")
	case p.version == 0:
		return nil
	case d.View() == nil || d.View().Version < p.version:
		return errors.New("a saved view was lost")
	}
	incarnation, doubted, err := d.Start(false, false)
	if incarnation>>nonceBits <= p.incarnation>>nonceBits || p.unsynced && doubted != incarnation {
		return fmt.Errorf("incarnation %x, doubting %x, follows %+v", incarnation, doubted, p)
	}
	return err
}

func TestACrashAtAnyFileCallBreaksNoPromise(t *testing.T) {
	disk, p, calls := emptyDisk(), new(promised), uint64(0)
	disk.SetHook(func(op memfs.Op) error {
		calls++
		for seed := range uint64(12) {
			after := disk.Clone()
			if seed > 0 { // otherwise only the process dies
				after.Crash(rand.New(rand.NewPCG(calls, seed)))
			}
			if err := p.keptBy(after); err != nil {
				t.Fatalf("crash %d before call %d, %+v: %v", seed, calls, op, err)
			}
		}
		return nil
	})
	if err := live(disk, p); err != nil || calls < 100 {
		t.Errorf("after %d calls: %v", calls, err)
	}
}

func TestAFailedFileCallIsReportedAndBreaksNoPromise(t *testing.T) {
	for fail, done := 1, false; !done; fail++ {
		disk, p, calls := emptyDisk(), new(promised), 0
		disk.SetHook(func(memfs.Op) error {
			calls++
			if calls == fail {
				return syscall.EIO
			}
			return nil
		})
		err := live(disk, p)
		done = calls < fail
		if !done && !errors.Is(err, syscall.EIO) {
			t.Fatalf("call %d failed, and the error is %v", fail, err)
		}
		disk.SetHook(nil)
		disk.Crash(nil)
		if err := p.keptBy(disk); err != nil {
			t.Fatalf("after call %d failed: %v", fail, err)
		}
	}
}

func TestEitherCopyStandsInForTheOther(t *testing.T) {
	disk, want := used()
	for _, path := range []string{"/d/node", "/d/node.copy", "/d/view", "/d/view.copy"} {
		whole := must(vfs.ReadFile(disk, path))
		for i := range whole {
			flipped := bytes.Clone(whole)
			flipped[i] ^= 0x40
			for _, content := range [][]byte{flipped, whole[:i]} {
				damaged := disk.Clone()
				check(vfs.WriteFile(damaged, path, content))
				if d, err := Open(damaged, "/d"); err != nil || d.node != want.node || d.View().Version != 1 {
					t.Fatalf("with %s damaged at byte %d: %+v, %v", path, i, d, err)
				}
			}
		}
	}
}

func TestARefusedDirectoryIsLeftAsItIs(t *testing.T) {
	newer := []byte(magic + string(rune(view.NewestVersion+1)) + "anything")
	newer = binary.LittleEndian.AppendUint32(newer, crc32.ChecksumIEEE(newer))
	junk := []byte("junk")
	for _, name := range []string{nodeFile, viewFile} {
		for _, c := range []struct {
			copies [2][]byte
			want   string
		}{
			{[2][]byte{nil, nil}, name + " is missing"},
			{[2][]byte{junk, junk}, name + " is damaged"},
			{[2][]byte{nil, junk}, name + ".copy is damaged"},
			{[2][]byte{newer, newer}, "run a newer tsd"},
			{[2][]byte{junk, newer}, "run a newer tsd"},
		} {
			disk, _ := used()
			for i, path := range []string{"/d/" + name, "/d/" + name + copySuffix} {
				check(disk.RemoveAll(path))
				if c.copies[i] != nil {
					check(vfs.WriteFile(disk, path, c.copies[i]))
				}
			}
			disk.SetHook(func(op memfs.Op) error {
				if op.Kind == memfs.OpWrite || op.Kind == memfs.OpRename || op.Kind == memfs.OpRemove {
					t.Errorf("it made the call %+v", op)
				}
				return nil
			})
			if _, err := Open(disk, "/d"); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		}
	}
}

func TestOnlyALaterViewIsSavedAndANewEpochDropsTheOldConsensus(t *testing.T) {
	disk, d := used()
	old := d.ConsensusPath()
	check(disk.Mkdir(old))
	check(d.SaveView(viewOf(d, 1, 9)))
	must(disk.List(old))
	check(d.SaveView(viewOf(d, 2, 1)))
	check(d.SaveView(viewOf(d, 1, 10)))
	if _, err := disk.List(old); err == nil || must(Open(disk, "/d")).View().Epoch != 2 {
		t.Error("the old epoch is still there")
	}
}

func TestRetiringLeavesOtherPeoplesFiles(t *testing.T) {
	disk, d := used()
	check(vfs.WriteFile(disk, "/d/secret", []byte("mine")))
	check(d.Retire())
	names := must(disk.List("/d"))
	if !slices.Equal(names, []string{"node", "node.copy", "secret"}) {
		t.Errorf("left %v", names)
	}
}

func TestADirectoryOlderThanItsViewIsDoubted(t *testing.T) {
	_, d := used()
	_, doubted, _ := d.Start(false, false)
	if doubted != 0 {
		t.Error("an ordinary restart was doubted")
	}
	v := viewOf(d, 1, 2)
	v.Nodes[0].Incarnation = 99 << nonceBits
	check(d.SaveView(v))
	incarnation, doubted, _ := d.Start(false, false)
	if incarnation <= v.Nodes[0].Incarnation || doubted != incarnation {
		t.Errorf("incarnation %x doubts %x", incarnation, doubted)
	}
}

func TestAStartMendsADamagedCopy(t *testing.T) {
	for _, name := range []string{"/d/node", "/d/view"} {
		disk, _ := used()
		check(vfs.WriteFile(disk, name+".copy", []byte("rot")))
		_, _, err := must(Open(disk, "/d")).Start(false, false)
		check(err)
		check(vfs.WriteFile(disk, name, []byte("rot")))
		if _, err := Open(disk, "/d"); err != nil {
			t.Errorf("%s was lost one copy at a time: %v", name, err)
		}
	}
}

func TestANodeThatIsReplacedKeepsItsViewThroughACrashAtAnyCall(t *testing.T) {
	disk, d := used()
	old, calls := d.ID(), uint64(0)
	check(vfs.MkdirAll(disk, d.LogPath()))
	check(d.SetReplacing(true))
	disk.SetHook(func(op memfs.Op) error {
		calls++
		after := disk.Clone()
		after.Crash(rand.New(rand.NewPCG(calls, 1)))
		reopened := must(Open(after, "/d"))
		inherited := reopened.ID() != old && slices.Contains(must(after.List("/d")), logDir)
		if reopened.View() == nil || inherited || reopened.ID() == old && !must(reopened.Replacing()) {
			t.Fatalf("a crash before call %d, %+v, leaves %v", calls, op, must(after.List("/d")))
		}
		return nil
	})
	check(d.Retire())
	if d.ID() == old || d.View() == nil || must(d.Replacing()) {
		t.Errorf("node %v has the view %v, and the files %v", d.ID(), d.View(), must(disk.List("/d")))
	}
}
