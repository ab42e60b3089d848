//go:build unix

package integration

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

// files returns the content of every file under dir.
func files(t *testing.T, dir string) map[string][]byte {
	t.Helper()
	all := map[string][]byte{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			all[path], err = os.ReadFile(path)
		}
		return err
	}))
	return all
}

// damage changes one letter of a text in a node's log, and returns the file.
func damage(t *testing.T, n *testcluster.Node, text string) string {
	t.Helper()
	for path, content := range files(t, filepath.Join(n.Dir, "log")) {
		i := bytes.Index(content, []byte(text))
		if i >= 0 {
			content[i] ^= 1
			must(t, os.WriteFile(path, content, 0o600))
			return path
		}
	}
	t.Fatalf("the log of %s does not hold %q", n, text)
	return ""
}

// precious is long enough that a sector holds one "precious" whole.
const precious = "precious precious"

func TestADamagedLogIsRepairedFromAPeer(t *testing.T) {
	t.Parallel()
	c, _, damaged, peer := managerAndTwoServers(t)
	cl := c.Client()
	must(t, cl.Space("s").Out(bounded(t), precious))
	load := startLoad(t, cl)
	damaged.Kill()
	damage(t, damaged, "precious")
	damaged.Start()
	damaged.AwaitLog("the log is damaged")
	c.Verify()

	peer.Kill()
	load.finish()
	wantTuples(t, cl.Space("s"), `("`+precious+`")`)
}

func TestADamagedOnlyCopyIsNamedAndNeverServed(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	n := c.Form(1)[0]
	c.Tsctl("out", precious)
	n.Stop()
	before := files(t, filepath.Join(n.Dir, "log"))
	file := damage(t, n, "precious")
	wantRefusal(t, n, nil, file, "damaged")

	// The refusal has spoilt nothing, so a good copy of the file is enough.
	must(t, os.WriteFile(file, before[file], 0o600))
	n.Start()
	c.Settle()
	wantTuples(t, c.Client().Space("default"), `("`+precious+`")`)
}

func TestAForeignOrNewerDirectoryIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	n, stranger := c.Form(1)[0], c.Form(1)[0]
	n.Stop()
	wantUntouched := func(flags []string, words ...string) {
		t.Helper()
		before := files(t, n.Dir)
		wantRefusal(t, n, flags, words...)
		if !maps.EqualFunc(before, files(t, n.Dir), bytes.Equal) {
			t.Fatalf("the directory changed before the refusal %q", words)
		}
	}
	wantUntouched([]string{"--join", stranger.Addr}, n.Dir, "belongs to cluster", "--data-dir")

	// Every format keeps its number after the magic, and a CRC at the end.
	path := filepath.Join(n.Dir, "node")
	content := files(t, n.Dir)[path]
	content = content[:len(content)-crc32.Size]
	content[len("tsd-node\n")]++
	must(t, os.WriteFile(path, binary.LittleEndian.AppendUint32(content, crc32.ChecksumIEEE(content)), 0o600))
	wantUntouched(nil, n.Dir, "newer format")
}

func TestAFullClusterRefusesOutWhileTakesGoOn(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--max-bytes=200KB")
	c.Form(2)
	ctx, s := bounded(t), c.Client().Space("s")
	put := 0
	for ; ; put++ {
		err := s.Out(ctx, put, strings.Repeat("x", 10_000))
		if errors.Is(err, client.ErrFull) {
			wantText(t, err.Error(), "--max-bytes")
			break
		}
		must(t, err)
		if put == 20 {
			t.Fatal("200 KB hold more than 20 tuples of 10 KB")
		}
	}
	wantCount(t, s, put)
	taken, err := s.Take(ctx, put, 0, tuplespace.Rest)
	if len(taken) < 10 || len(taken) != put || err != nil {
		t.Fatalf("took %d tuples of %d: %v", len(taken), put, err)
	}
	testcluster.Await(t, "room", func() error { return s.Out(ctx, 0, strings.Repeat("x", 10_000)) })
	c.Verify()
}

func TestANodeWhoseDiskFillsLeavesAndComesBack(t *testing.T) {
	t.Parallel()
	const diskSize = 32 << 20
	c := testcluster.New(t)
	small := c.Add()
	c.SmallDisk(small, diskSize)
	c.Form(2)
	small.Start("--join", testcluster.List(c.Running()...))
	c.Settle()
	cl := c.Client()
	bulk := cl.Space("bulk")
	fill(t, bulk, 2000)
	load := startLoad(t, cl)

	// While the node is a member and knows that it is full, outs are refused.
	load.mayBeFull.Store(true)
	ballast := filepath.Join(small.Dir, "ballast")
	small.Pause() // Or it might see the disk filling, and make some room.
	if os.WriteFile(ballast, make([]byte, diskSize), 0o600) == nil {
		t.Fatal("the disk did not fill")
	}
	small.Resume()
	testcluster.Await(t, "a write that the node cannot make", func() error {
		tx := bulk.Begin()
		_, err := tx.In(bounded(t), tuplespace.Rest)
		must(t, errors.Join(err, tx.Abort()))
		if !strings.Contains(small.Log(), "no space left on device") {
			return errors.New("takes go on, and the node with them")
		}
		return nil
	})
	status, output := small.Wait()
	wantText(t, output, "no space left on device", small.Dir)
	if status != 1 {
		t.Fatalf("the node exited with status %d", status)
	}
	c.Settle()
	load.progress()
	load.mayBeFull.Store(false)

	must(t, os.Remove(ballast))
	small.Start()
	c.Verify()
	load.finish()
	wantCount(t, bulk, 2000)
}
