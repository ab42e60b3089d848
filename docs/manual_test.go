//go:build unix

package docs

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestTheManualsCommandsDoWhatItSays(t *testing.T) {
	if testing.Short() {
		t.Skip("this builds the commands and runs clusters")
	}
	clone, err := filepath.Abs("..")
	check(t, err)
	bin := t.TempDir()
	env := []string{"clone=" + clone, "GOBIN=" + bin, "PATH=" + bin + ":" + os.Getenv("PATH")}
	bash(t, clone, install, env)

	for name, p := range map[string]page{
		"README": {file: "../README.md", before: startDev, elsewhere: []string{"scripts/demo.sh", "scripts/test.sh", install, "tsd dev"}},
		"tutorial": {
			file: "tutorial.md", before: startDev,
			after: `go mod init tutorial && go mod edit -replace "tuplespace.example/tsd=$clone" && go mod tidy
				go run . # ("squared", 7, 49)`,
		},
		"workers":    {file: "workers.md", before: startDev},
		"operations": {file: "operations.md"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p.run(t, env)
		})
	}
}

const install = "go install ./cmd/..."

// startDev stands in for tsd dev in another terminal.
const startDev = `tsd dev --listen 127.0.0.1:0 >dev.log &
until grep -qs 'are ready' dev.log; do kill -0 $!; sleep 0.1; done
export TSCTL_SERVER=$(sed -n 's/.*are ready: //p' dev.log)
sed "s/127.0.0.1:7654/${TSCTL_SERVER%%,*}/" page.txt >main.go`

// A page's sh blocks run in one shell, in an empty directory, and every command
// must succeed. Its Go block is there too, as page.txt.
type page struct {
	file          string
	before, after string
	// elsewhere are the commands that are run by other means.
	elsewhere []string
}

func (p page) run(t *testing.T, env []string) {
	text, dir := read(t, p.file), t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "page.txt"), []byte(blocks(text, "go")), 0o600))
	var script strings.Builder
	var promises []promise
	for line := range strings.Lines(p.before + "\n" + onFreePorts(t, blocks(text, "sh")) + p.after) {
		command, comment, _ := strings.Cut(line, " # ")
		command = strings.TrimSpace(command)
		want := promised(comment)
		if want != "" {
			promises = append(promises, promise{command, want})
			fmt.Fprintf(&script, "echo '<<<'; %s; echo '>>>'\n", command)
		} else if !slices.Contains(p.elsewhere, command) {
			fmt.Fprintln(&script, command)
		}
	}
	outputs := regexp.MustCompile(`(?s)<<<\n(.*?)>>>`).FindAllStringSubmatch(bash(t, dir, script.String(), env), -1)
	if len(outputs) != len(promises) || len(promises) == 0 {
		t.Fatalf("%d commands ran, of %d that promise an output", len(outputs), len(promises))
	}
	for i, promise := range promises {
		promise.require(t, outputs[i][1])
	}
}

// A promise is the output that a command's comment gives, with … for any text.
type promise struct{ command, want string }

var output = regexp.MustCompile(`^\d+\n|(?:(?:out|in|expire) )?\(".*?\)`)

// promised returns the number or the tuples in a comment, one a line.
func promised(comment string) string {
	return strings.TrimSpace(strings.Join(output.FindAllString(comment, -1), "\n"))
}

func (p promise) require(t *testing.T, got string) {
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(p.want), "…", ".*") + "\n$"
	if !regexp.MustCompile(pattern).MatchString(got) {
		t.Errorf("%s printed\n%s\nbut the page says\n%s", p.command, got, p.want)
	}
}

// blocks returns all of a page's code in one language.
func blocks(text, language string) (code string) {
	for _, block := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```").FindAllStringSubmatch(text, -1) {
		code += block[1]
	}
	return code
}

// onFreePorts gives each loopback address in a script a port that is free.
func onFreePorts(t *testing.T, script string) string {
	free := map[string]net.Listener{}
	script = regexp.MustCompile(`127\.0\.0\.1:\d+`).ReplaceAllStringFunc(script, func(addr string) string {
		if free[addr] == nil {
			var err error
			free[addr], err = net.Listen("tcp", "127.0.0.1:0")
			check(t, err)
		}
		return free[addr].Addr().String()
	})
	for _, listener := range free {
		check(t, listener.Close())
	}
	return script
}

// bash returns what a script printed, and kills whatever it left running.
func bash(t *testing.T, dir, script string, env []string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	var stdout, trace strings.Builder
	cmd := exec.CommandContext(ctx, "bash", "-eux", "-c", `trap 'kill $(jobs -p) || true; wait' EXIT`+"\n"+script)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &trace
	cmd.Env = append(slices.DeleteFunc(os.Environ(), isSetting), env...)
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	check(t, cmd.Start())
	err := cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // there may well be nothing left
	if err != nil {
		t.Fatalf("%v\n%s\n%s", err, &stdout, &trace)
	}
	return stdout.String()
}

// isSetting reports whether a variable could point the commands at a real cluster.
func isSetting(variable string) bool {
	return strings.HasPrefix(variable, "TSD_") || strings.HasPrefix(variable, "TSCTL_")
}
