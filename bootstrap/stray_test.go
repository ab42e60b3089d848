package bootstrap

import (
	"archive/zip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/view"
)

func stopAbruptly(t *testing.T, n *Node) {
	t.Helper()
	n.abrupt.Store(true)
	check(t, n.Close())
}

func firstFormatDirectory(t *testing.T, engine string) string {
	kept, dir := must(zip.OpenReader(filepath.Join("testdata", "format1-"+engine+".zip"))), t.TempDir()
	defer kept.Close()
	check(t, os.CopyFS(dir, kept))
	return dir
}

func TestACopyOfTheFoundersDirectoryFromBeforeTheUpgradeStopsNobody(t *testing.T) {
	for _, engine := range engines {
		t.Run(engine, func(t *testing.T) {
			founder := start(t, Config{DataDir: firstFormatDirectory(t, engine)})
			peer := start(t, Config{Join: []string{founder.Addr()}})
			start(t, Config{Join: []string{founder.Addr()}})
			eventually(t, "three nodes voted", func() bool {
				return peer.phase.Load().driver.View().ClusterVersion == view.NewestVersion && peer.status().Survives == 1
			})
			stopAbruptly(t, founder)

			old := launch(t, Config{DataDir: firstFormatDirectory(t, engine), Listen: founder.Addr()})
			if err := dial(t, peer.Addr()).Space("s").Out(bounded(t), 1); err != nil {
				t.Errorf("the other two are led by %q, the copy is %s, and they say: %v", peer.status().ManagerLeader, old.Addr(), err)
			}
			eventually(t, "the copy strayed", func() bool { return strings.Contains(old.status().Trouble, "old copy") })
		})
	}
}

func TestAClientWithAStrayAmongItsSeedsReachesTheCluster(t *testing.T) {
	cfg, saved := Config{DataDir: t.TempDir()}, t.TempDir()
	founder := start(t, cfg)
	check(t, founder.Close())
	check(t, os.CopyFS(saved, os.DirFS(cfg.DataDir)))
	cfg.Listen = founder.Addr()
	founder = start(t, cfg)
	peer := start(t, Config{Join: []string{founder.Addr()}})
	third := start(t, Config{Join: []string{founder.Addr()}})
	eventually(t, "three nodes voted", func() bool { return peer.status().Survives == 1 })
	check(t, founder.Close())

	cfg.DataDir = saved
	stray := launch(t, cfg)
	eventually(t, "the copy strayed", func() bool { return strings.Contains(stray.status().Trouble, "old copy") })
	check(t, dial(t, peer.Addr()).Space("s").Out(bounded(t), 0))
	for i := range 12 {
		c := must(client.Dial(bounded(t), []string{stray.Addr(), peer.Addr(), third.Addr()}))
		if err := c.Space("s").Out(bounded(t), i); err != nil {
			t.Errorf("client %d: %v", i, err)
		}
		c.Close()
	}
}
