package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"tuplespace.example/tsd/internal/loadgen"
)

// release compares this tree's client and server with those of an earlier commit.
// One program cannot hold both clients, so each side's load is its own tsctl bench.
func release(ctx context.Context, l *lab) error {
	return l.inEachMode(ctx, []string{"shared"}, func(sync string, ours tsd) error {
		dir, err := l.buildRelease(ctx)
		if err != nil {
			return err
		}
		theirs, err := l.startCluster(ctx, filepath.Join(dir, "tsd"), sync)
		if err != nil {
			return err
		}
		cfg := l.config(loadgen.Pairs, callers, 1)
		f := figure{Row: sync + "/shared", About: describe(cfg), Unit: "pairs/s", Target: ratioAtLeast(1.3)}
		return l.against(ctx, theirs.tsctlSide(l.Release, filepath.Join(dir, "tsctl"), cfg), pairing{f, ours.tsctlSide("tsd", l.tsctl, cfg)})
	})
}

// buildRelease returns the directory of the earlier commit's commands, which it
// builds once for each version of Go.
func (l *lab) buildRelease(ctx context.Context) (string, error) {
	commit, err := output(exec.CommandContext(ctx, "git", "-C", l.repo, "rev-parse", "--verify", "--end-of-options", l.Release+"^{commit}"))
	if err != nil {
		return "", fmt.Errorf("this needs a clone that has the commit %s: %w", l.Release, err)
	}
	dir, err := filepath.Abs(filepath.Join(l.repo, "bench", "out", commit+"-"+runtime.Version()))
	if err != nil {
		return "", err
	}
	_, err = os.Stat(dir)
	if err == nil {
		return dir, nil
	}
	log.Printf("  building %s", l.Release)
	source, archive := filepath.Join(l.dir, "release"), filepath.Join(l.dir, "release.tar")
	for _, step := range [][]string{
		{"git", "-C", l.repo, "archive", "--prefix", "release/", "-o", archive, commit},
		{"tar", "-x", "-C", l.dir, "-f", archive},
		{"go", "build", "-C", source, "-buildvcs=false", "-o", dir + ".partial/", "./cmd/tsd", "./cmd/tsctl"},
	} {
		if _, err := output(exec.CommandContext(ctx, step[0], step[1:]...)); err != nil {
			return "", err
		}
	}
	return dir, os.Rename(dir+".partial", dir)
}

func (c tsd) tsctlSide(label, tsctl string, cfg loadgen.Config) side {
	return side{label: label, servers: c.group, run: func(ctx context.Context) (loadgen.Result, error) {
		cmd := exec.CommandContext(ctx, tsctl, "bench", "--json", "--server", strings.Join(c.addrs(), ","),
			"--callers", strconv.Itoa(cfg.Callers), "--clients", strconv.Itoa(cfg.Clients), "--size", strconv.Itoa(cfg.Size),
			"--warmup", cfg.Warmup.String(), "--duration", cfg.Duration.String())
		cmd.Env = cleanEnvironment()
		text, err := output(cmd)
		if err != nil {
			return loadgen.Result{}, err
		}
		r := loadgen.Result{Config: cfg}
		err = json.Unmarshal([]byte(text), &r)
		return r, err
	}}
}

// output returns what a command prints, or an error with what it complained of.
func output(cmd *exec.Cmd) (string, error) {
	var complaint strings.Builder
	cmd.Stderr = &complaint
	text, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w: %s", cmd, err, strings.TrimSpace(complaint.String()))
	}
	return strings.TrimSpace(string(text)), nil
}
