package paxostest

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"tuplespace.example/tsd/paxos"
)

func directoryIsGuarded(t *testing.T, open Opener) {
	c := NewCluster(t, open, 1)
	c.append(c.Node(1), "a")
	cfg := c.Config(1)
	refused := func(cfg paxos.Config, want string) {
		t.Helper()
		if _, err := open(cfg); err == nil || !strings.Contains(err.Error(), want) {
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
	} {
		c := NewCluster(t, open, 1)
		c.append(c.Node(1), "precious", "later")
		c.Stop(1)
		for path, data := range c.files() {
			if filepath.Ext(path) == ".db" {
				c.must(os.WriteFile(path, damage([]byte(data)), 0o600))
			}
		}
		if _, err := open(c.Config(1)); err == nil || !strings.Contains(err.Error(), "is damaged") {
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
	if got := n.Machine.Commands(); !slices.Equal(got, want) || !n.Machine.restored() {
		t.Fatalf("the directory holds %d commands, want %d and a snapshot", len(got), len(want))
	}
}
