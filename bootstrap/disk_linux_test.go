package bootstrap

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// failConsensusWrites makes the node's descriptor of its consensus log read-only.
func failConsensusWrites(t *testing.T, dataDir string) {
	prefix := filepath.Join(must(filepath.EvalSymlinks(dataDir)), "consensus-1") + "/"
	for _, entry := range must(os.ReadDir("/proc/self/fd")) {
		path, err := os.Readlink("/proc/self/fd/" + entry.Name())
		if err != nil || !strings.HasPrefix(path, prefix) || filepath.Ext(path) != ".db" {
			continue
		}
		readOnly := must(os.Open(path))
		defer readOnly.Close()
		check(t, unix.Dup3(int(readOnly.Fd()), must(strconv.Atoi(entry.Name())), unix.O_CLOEXEC))
		return
	}
	t.Fatal("the node has no consensus log open")
}

func TestANodeExitsWhenAConsensusWriteFailsAndVotesAgainAfterARestart(t *testing.T) {
	t.Parallel()
	for _, engine := range engines {
		t.Run(engine, func(t *testing.T) {
			t.Parallel()
			cfg := Config{Listen: "127.0.0.1:0", Consensus: engine, DataDir: t.TempDir()}
			n := must(Start(cfg))
			defer n.Close()
			check(t, n.Ready(bounded(t)))
			failConsensusWrites(t, cfg.DataDir)
			newcomer := launch(t, Config{Join: []string{n.Addr()}}) // admitting it takes a decision
			select {
			case <-n.Done():
				wantError(t, n.Err(), "the disk failed under the consensus log")
			case <-bounded(t).Done():
				t.Fatal("the node runs on")
			}
			cfg.Listen = n.Addr()
			start(t, cfg)
			check(t, newcomer.Ready(bounded(t)))
		})
	}
}
