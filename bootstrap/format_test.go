package bootstrap

import (
	"archive/zip"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/tuplespace"
)

var update = flag.Bool("update", false, "write the kept data directories of the newest format; do that at the commit of its release")

const (
	everyType = `("all", -42, 9007199254740993, 1.0, true, null, hex"00ff", [1, [2]], {"k": "v"})`
	keptTTL   = 1000 * time.Hour
	keptDelay = 100 * time.Hour
	keptTx    = 7
)

// keptSpaces are filled alike: one is in the checkpoint, and one in the log after it.
var keptSpaces = []string{"checkpointed", "logged"}

func put(text string, ttl time.Duration) wire.Put {
	return wire.Put{Tuple: must(must(tuplespace.Parse(text)).MarshalBinary()), TTL: ttl}
}

func template(text string) []byte { return must(must(tuplespace.ParseTemplate(text)).MarshalBinary()) }

// keyedTake is the write whose answer the directories keep.
func keyedTake(space string) *wire.Request {
	return &wire.Request{Op: wire.OpIn, Space: space, Template: template("(taken)"), Keyed: true, Session: wire.Session{Client: 1}, Sequence: 2}
}

// asker returns a function that runs a request on n.
func asker(t *testing.T, n *Node) func(*wire.Request) wire.Result {
	l := rpc.Open(rpc.Config{Seeds: []string{n.Addr()}})
	t.Cleanup(l.Close)
	return func(r *wire.Request) wire.Result {
		t.Helper()
		result, err := l.Do(bounded(t), r)
		check(t, err)
		return result
	}
}

func writeKeptDirectory(t *testing.T, engine, archive string) {
	dir, usual := t.TempDir(), server.DefaultTuning
	for i, space := range keptSpaces {
		if i == 0 {
			server.DefaultTuning.CheckpointAfter = 1
		}
		n := start(t, Config{DataDir: dir, Consensus: engine})
		server.DefaultTuning = usual
		ask := asker(t, n)
		ask(&wire.Request{Op: wire.OpWatch, Space: space, Template: template("(...)"), Begin: true})
		ask(&wire.Request{Op: wire.OpOut, Space: space, Tuples: []wire.Put{put(everyType, 0), put("(mortal)", keptTTL), put("(held)", 0), put("(taken)", 0)}})
		ask(keyedTake(space))
		ask(&wire.Request{Op: wire.OpIn, Space: space, Template: template("(held)"), Tx: keptTx, Begin: true, TTL: time.Hour})
		keepHidden(ask, space+"-hidden")
		ask(&wire.Request{Op: wire.OpOut, Space: space, Tuples: []wire.Put{put("(staged)", 0)}, Tx: keptTx})
		if i == 0 {
			eventually(t, "a checkpoint had it all", func() bool {
				ask(&wire.Request{Op: wire.OpIn, Space: space, Template: template("(nothing)")}) // its answer lengthens the log
				return checkpointHas(os.DirFS(dir), "staged")
			})
		}
		check(t, n.Close())
	}
	file := must(os.Create(archive))
	w := zip.NewWriter(file)
	check(t, errors.Join(w.AddFS(os.DirFS(dir)), w.Close(), file.Close()))
}

// keepHidden leaves the tuples that format 2 added: one delayed, and one backing off.
func keepHidden(ask func(*wire.Request) wire.Result, space string) {
	delayed := put("(delayed)", keptTTL)
	delayed.Delay = keptDelay
	ask(&wire.Request{Op: wire.OpOut, Space: space, Tuples: []wire.Put{delayed, put("(failed)", keptTTL)}})
	ask(&wire.Request{Op: wire.OpIn, Space: space, Template: template("(failed)"), Tx: keptTx + 1, Begin: true, TTL: time.Hour})
	ask(&wire.Request{Op: wire.OpAbort, Space: space, Tx: keptTx + 1, Modifiers: wire.Modifiers{Backoff: keptDelay}})
}

func checkHidden(t *testing.T, ask func(*wire.Request) wire.Result, space string) {
	delayed := wire.Modifiers{State: wire.Delayed}
	matches := ask(&wire.Request{Op: wire.OpRd, Space: space, Template: template("(...)"), Max: 3, Modifiers: delayed}).Matches
	if len(matches) != 2 {
		t.Fatalf("%s has the delayed tuples %+v", space, matches)
	}
	for attempts, m := range matches {
		timed := (keptTTL-m.TTL).Abs() < time.Hour && (keptDelay-m.Due).Abs() < time.Hour
		if !timed || int(m.Attempts) != attempts || m.BackingOff != (attempts == 1) {
			t.Errorf("%s has %+v", space, m)
		}
	}
}

func checkpointHas(dir fs.FS, text string) bool {
	for _, name := range must(fs.Glob(dir, "log/*checkpoint*")) {
		content, _ := fs.ReadFile(dir, name)
		if strings.Contains(string(content), text) {
			return true
		}
	}
	return false
}

// Format 1 was written by the release 30c2e14, and format 2 by 6a88342.
func TestTheDataDirectoriesOfEveryReleaseStillOpen(t *testing.T) {
	archive := func(format int, engine string) string { return fmt.Sprintf("testdata/format%d-%s.zip", format, engine) }
	for _, engine := range engines {
		if *update {
			writeKeptDirectory(t, engine, archive(view.NewestVersion, engine))
		}
		for _, format := range []int{1, 2} {
			t.Run(fmt.Sprint(engine, format), func(t *testing.T) {
				dir := unpackKept(t, archive(format, engine))
				// The first run rewrites some files, and the second must read what it wrote.
				check(t, upgradeKept(t, dir, engine).Close())
				ask := asker(t, upgradeKept(t, dir, engine))
				for _, space := range keptSpaces {
					checkKeptSpace(t, ask, space)
					if format >= 2 {
						checkHidden(t, ask, space+"-hidden")
					}
				}
			})
		}
	}
}

func unpackKept(t *testing.T, archive string) (dir string) {
	kept := must(zip.OpenReader(archive))
	defer kept.Close()
	if !checkpointHas(kept, keptSpaces[0]) || checkpointHas(kept, keptSpaces[1]) {
		t.Error("the spaces are not on either side of a checkpoint")
	}
	dir = t.TempDir()
	check(t, os.CopyFS(dir, kept))
	return dir
}

func upgradeKept(t *testing.T, dir, engine string) *Node {
	n := start(t, Config{DataDir: dir})
	eventually(t, "the version was raised", func() bool { return n.status().ClusterVersion == view.NewestVersion })
	s := n.status()
	if s.Settings.Consensus != engine || len(s.Nodes) != 1 || s.Epoch != 1 {
		t.Errorf("it opened as %+v", s)
	}
	return n
}

func checkKeptSpace(t *testing.T, ask func(*wire.Request) wire.Result, space string) {
	want := func(result wire.Result, want string) {
		t.Helper()
		var got []string
		for _, m := range result.Matches {
			var tuple tuplespace.Tuple
			check(t, tuple.UnmarshalBinary(m.Tuple))
			got = append(got, fmt.Sprint(m.ID, m.Event.String(), tuple.String()))
		}
		joined := strings.Join(got, " ")
		if joined != want {
			t.Fatalf("in %s: got %s, want %s", space, joined, want)
		}
	}
	want(ask(keyedTake(space)), `4("taken")`)
	ask(&wire.Request{Op: wire.OpCommit, Space: space, Tx: keptTx})
	all := ask(&wire.Request{Op: wire.OpScan, Space: space, Template: template("(...)"), Begin: true})
	want(all, "1"+everyType+` 2("mortal") 5("staged")`)
	ttl := all.Matches[1].TTL
	if (keptTTL - ttl).Abs() > time.Hour {
		t.Errorf("in %s: %v is left of the TTL", space, ttl)
	}
	events := ask(&wire.Request{Op: wire.OpWatch, Space: space, Template: template("(oneof(held, taken))")})
	want(events, `3out("held") 4out("taken") 4in("taken") 3in("held")`)
}

func TestANodeOutwaitsTheReadLeasesOfFormat1AndThenRaisesItsFormat(t *testing.T) {
	const formatAt = len("tsd-node\n")
	dir, began := unpackKept(t, "testdata/format1-raft.zip"), time.Now()
	n := launch(t, Config{DataDir: dir})
	eventually(t, "it ran", func() bool { return n.phase.Load().driver != nil })
	waited, timeout := time.Since(began), n.phase.Load().driver.View().Settings.FailureTimeout
	if waited < timeout {
		t.Errorf("it ran after %v, with a failure timeout of %v", waited, timeout)
	}
	if format := must(os.ReadFile(filepath.Join(dir, "view")))[formatAt]; format < view.OldestVersion {
		t.Errorf("it runs with a view file of format %d", format)
	}
}
