//go:build unix

package examples

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestTheDemoCountsExactlyAndLeavesNothingBehind(t *testing.T) {
	if testing.Short() {
		t.Skip("the demo builds and runs a cluster")
	}
	dependOnSources(t)
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	temp := filepath.Join(t.TempDir(), "with space")
	check(t, os.Mkdir(temp, 0o700))
	demo := exec.CommandContext(ctx, "../scripts/demo.sh")
	demo.Env = append(os.Environ(), "TMPDIR="+temp)
	demo.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	demo.Cancel = func() error { return syscall.Kill(-demo.Process.Pid, syscall.SIGKILL) }
	demo.WaitDelay = 5 * time.Second
	printed := strings.Join(output(t, demo), "\n")

	story := `(?s)members are.*deleted \(failure\).*added \(join\).*attempt 2.*frequent words\n +\d+ \w.*Exact`
	if !regexp.MustCompile(story).MatchString(printed) {
		t.Errorf("the demo's output does not match %s:\n%s", story, printed)
	}
	if err := demo.Cancel(); !errors.Is(err, syscall.ESRCH) {
		t.Errorf("the demo left processes running (killing them: %v)", err)
	}
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("the demo left files: %v, %v", left, err)
	}
}
